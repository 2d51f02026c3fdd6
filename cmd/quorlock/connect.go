package main

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/client"
)

// connectFlags is how every client command reaches the cluster.
type connectFlags struct {
	servers []string
	timeout time.Duration
}

func (f *connectFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.servers, "servers", []string{"127.0.0.1:21616"}, "client addresses of nodes; any one will do")
	durationVar(flags, &f.timeout, "connect-timeout", "", 5*time.Second, "how long to look for a leader")
}

func (f *connectFlags) config() (client.Config, error) {
	return client.Config{Servers: f.servers, Timeout: f.timeout}, nil
}
