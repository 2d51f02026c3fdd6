package httpapi_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestACertificateIsACredential(t *testing.T) {
	t.Parallel()
	authority := ca.Folder{Dir: t.TempDir()}
	require.NoError(t, authority.Init())
	issue := func(who auth.Identity) auth.Config {
		credentials, err := authority.Issue(ca.Request{Identity: who})
		require.NoError(t, err)
		return credentials
	}
	cfg := server.Config{Listen: "127.0.0.1:0"}
	cfg.Node.ID, cfg.Node.DataDir, cfg.Node.Listen = "n1", t.TempDir(), "127.0.0.1:0"
	cfg.Node.Auth = issue(auth.Identity{Name: "n1", Role: auth.Node})
	withHTTP(&cfg)
	s, err := server.Start(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })

	team := issue(auth.Identity{Name: "team", Role: auth.Client, Prefixes: []string{"team/"}})
	certificate, err := tls.LoadX509KeyPair(team.CertFile, team.KeyFile)
	require.NoError(t, err)
	roots := x509.NewCertPool()
	require.True(t, roots.AppendCertsFromPEM([]byte(read(t, team.CAFile))))
	addr := s.FrontEndAddr("http").String()
	c := caller{t, t.Context(), "https://" + addr, http.Header{}, &http.Client{
		Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{certificate}}},
	}}
	require.True(t, c.valid(c.post("locks/acquire", object{"name": "team/x"}).ok()))
	c.post("locks/acquire", object{"name": "x"}).refused(http.StatusForbidden, "denied")
	// A browser shows its certificate for any page.
	c.with("Sec-Fetch-Site", "cross-site").get("locks").refused(http.StatusForbidden, "cross_origin")

	scraped := samples(c.do(http.MethodGet, "/metrics", nil).raw)
	for which, path := range map[string]string{"node": cfg.Node.Auth.CertFile, "authority": team.CAFile} {
		block, _ := pem.Decode([]byte(read(t, path)))
		cert, err := x509.ParseCertificate(block.Bytes)
		require.NoError(t, err)
		require.EqualValues(t, cert.NotAfter.Unix(),
			scraped[`quorlock_certificate_expiry_timestamp_seconds{certificate="`+which+`"}`])
	}

	c.base = "http://" + addr
	c.do(http.MethodGet, "/healthz", nil).ok()
	for _, path := range []string{"/", "/v1/locks", "/metrics"} {
		require.Contains(t, c.do(http.MethodGet, path, nil).refused(http.StatusBadRequest, "invalid"), "TLS")
	}
}
