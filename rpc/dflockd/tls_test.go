package dflockd_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/rpc/server"
)

// A wait is watched by a second reader, whose interruption must not spoil a TLS stream.
func TestWaitingOverTLSWithAClientCertificate(t *testing.T) {
	t.Parallel()
	authority := ca.Folder{Dir: t.TempDir()}
	require.NoError(t, authority.Init())
	c := suite.Private(t, func(cfg *server.Config) {
		host, _, err := net.SplitHostPort(cfg.Listen)
		require.NoError(t, err)
		cfg.Node.Auth, err = authority.Issue(ca.Request{Identity: auth.Identity{Name: cfg.Node.ID, Role: auth.Node},
			Hosts: []string{host}})
		require.NoError(t, err)
	})
	files, err := authority.Issue(ca.Request{Identity: auth.Identity{Name: "app", Role: auth.Client, Prefixes: []string{"app."}}})
	require.NoError(t, err)
	pair, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	require.NoError(t, err)
	root, err := os.ReadFile(files.CAFile)
	require.NoError(t, err)
	config := &tls.Config{ServerName: "localhost", RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	require.True(t, config.RootCAs.AppendCertsFromPEM(root))

	follower, _ := c.Followers(t)
	a := dial(t, follower)
	a.Conn = tls.Client(a.Conn, config)
	a.In = bufio.NewReader(a.Conn)
	token := a.take("l", "app.k", "0")
	a.expect("l", "other", "0", "error")
	a.expect("l", "app.k", "1", "timeout")
	a.expect("r", "app.k", token, "ok")
}
