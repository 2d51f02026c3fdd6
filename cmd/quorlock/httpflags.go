package main

import (
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/server"
)

func registerHTTPFlags(flags *pflag.FlagSet, cfg *server.Config) {
	flags.StringVar(&cfg.HTTP.Listen, "http", "127.0.0.1:21618", `address of the HTTP API, dashboard and metrics; "" turns them off`)
}
