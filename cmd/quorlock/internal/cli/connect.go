package cli

import (
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

// connectFlags is how every client command reaches the cluster.
type connectFlags struct {
	servers []string
	timeout time.Duration
	auth    auth.Config
}

func (f *connectFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.servers, "servers", []string{"127.0.0.1:21616"},
		"client `addresses` of nodes; any one will do")
	durationVar(flags, &f.timeout, "connect-timeout", "", defaultConnectTimeout, "how long to look for a leader")
	registerAuthFlags(flags, &f.auth)
	flags.StringVar(&f.auth.ServerName, "tls-server-name", "",
		"host to expect in the nodes' certificates, in place of the one dialled")
}

func registerAuthFlags(flags *pflag.FlagSet, cfg *auth.Config) {
	flags.StringVar(&cfg.TokenFile, "token-file", "",
		"file of access tokens; a node accepts them all, a client shows the first")
	flags.StringVar(&cfg.CAFile, "tls-ca", "", "PEM file of the certificate authorities to believe")
	flags.StringVar(&cfg.CertFile, "tls-cert", "", "PEM file of this side's certificate and its chain")
	flags.StringVar(&cfg.KeyFile, "tls-key", "", "PEM file of its key, if that is not in --tls-cert")
	flags.StringVar(&cfg.PassphraseFile, "tls-passphrase-file", "", "file with the passphrase of an encrypted key")
	flags.StringVar(&cfg.CRLFile, "tls-crl", "", "PEM file of revocation lists")
}

func (f *connectFlags) config() (client.Config, error) {
	servers, err := address.List(f.servers, address.ClientPort)
	if err != nil {
		return client.Config{}, fmt.Errorf("--servers %w", err)
	}
	return client.Config{Servers: servers, Timeout: f.timeout, Auth: f.auth}, nil
}
