package cli

import (
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/server"
)

func registerFrontEndFlags(flags *pflag.FlagSet, cfg *server.Config) {
	flags.StringVar(&cfg.Dflockd.Listen, "dflockd", "", "address on which to speak dflockd's protocol")
	durationVar(flags, &cfg.Dflockd.DefaultLease, "dflockd-default-lease", "", 0,
		"lease for dflockd requests that name none (default 33s)")
	flags.BoolVar(&cfg.Dflockd.KeepOnDisconnect, "dflockd-keep-on-disconnect", false,
		"let a dflockd lock outlive its connection, until its lease ends")
	flags.StringVar(&cfg.Memcached.Listen, "memcached", "",
		"address on which to speak memcached's protocol, with yrmcds' locks")
	flags.BoolVar(&cfg.Memcached.NoFlush, "memcached-no-flush", false, "refuse memcached's flush_all")
	flags.StringVar(&cfg.Dlock.Listen, "dlock", "", "address on which to speak dlock's protocol")
	flags.StringVar(&cfg.Redis.Listen, "redis", "", "address on which to serve Redis's lock libraries")
	flags.BoolVar(&cfg.Redis.NoFlush, "redis-no-flush", false, "refuse Redis's FLUSHDB and FLUSHALL")
}
