package main

import (
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/server"
)

func registerFrontEndFlags(flags *pflag.FlagSet, cfg *server.Config) {
	flags.StringVar(&cfg.Dflockd.Listen, "dflockd", "", "address on which to speak dflockd's protocol")
	flags.StringVar(&cfg.Memcached.Listen, "memcached", "", "address on which to speak memcached's protocol, with yrmcds' locks")
	flags.StringVar(&cfg.Dlock.Listen, "dlock", "", "address on which to speak dlock's protocol")
}
