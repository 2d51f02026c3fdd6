package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client"
)

// credentialTool runs a certs or tokens command, and returns its output.
func credentialTool(t *testing.T, args ...string) string {
	t.Helper()
	o := runQuorlock(t, args...)
	require.Zero(t, o.status, o)
	return o.stdout
}

func credentialFlags(cfg auth.Config) (flags []string) {
	for flag, path := range map[string]string{
		"--token-file": cfg.TokenFile, "--tls-ca": cfg.CAFile, "--tls-crl": cfg.CRLFile, "--tls-cert": cfg.CertFile, "--tls-key": cfg.KeyFile,
	} {
		if path != "" {
			flags = append(flags, flag, path)
		}
	}
	return flags
}

// authorityDir is a folder made by "quorlock certs init".
type authorityDir string

func newAuthority(t *testing.T) authorityDir {
	dir := t.TempDir()
	credentialTool(t, "certs", "init", "--dir", dir)
	return authorityDir(dir)
}

func (a authorityDir) file(name string) string { return filepath.Join(string(a), name+".pem") }

func (a authorityDir) issue(t *testing.T, role, name string, more ...string) auth.Config {
	credentialTool(t, append([]string{"certs", role, name, "--dir", string(a)}, more...)...)
	return auth.Config{CAFile: a.file("ca"), CertFile: a.file(name), KeyFile: a.file(name + "-key")}
}

func (a authorityDir) revoke(t *testing.T, name string) {
	credentialTool(t, "certs", "revoke", name, "--dir", string(a))
}

// frontPort is a front end, with a request that takes a lock and the sign that it did.
type frontPort struct {
	name, addr string
	request    func(lock, token string) string
	granted    string
}

// openFrontPorts turns on a node's front ends.
func openFrontPorts(t *testing.T, n *testNode) []frontPort {
	ports := []frontPort{
		{"http", n.httpAddr, func(lock, token string) string {
			if token != "" {
				token = "Authorization: Bearer " + token + "\r\n"
			}
			body := fmt.Sprintf(`{"name":%q}`, lock)
			return fmt.Sprintf("POST /v1/locks/acquire HTTP/1.1\r\nHost: localhost\r\n%sContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", token, len(body), body)
		}, "HTTP/1.1 200"},
		{"dflockd", freeAddr(t), func(lock, token string) string {
			if token != "" {
				token = "auth\n_\n" + token + "\n"
			}
			return token + "l\n" + lock + "\n0\n"
		}, "ok "},
		{"memcached", freeAddr(t), func(lock, _ string) string { return "add " + lock + " 0 0 1\r\nx\r\n" }, "STORED"},
		{"dlock", freeAddr(t), func(lock, _ string) string {
			keys := fmt.Sprintf("%d:%s,", len(lock), lock)
			list := fmt.Sprintf("1:1#4:lock,1:0#5:false!%d:%s]", len(keys), keys)
			return fmt.Sprintf("%d:%s]", len(list), list)
		}, "5:2:ok,]"},
	}
	for _, p := range ports[1:] {
		n.flags = append(n.flags, "--"+p.name, p.addr)
	}
	return ports
}

// connect uses standard TLS if cfg has a CA, as the front ends' clients would.
func (p frontPort) connect(t *testing.T, cfg auth.Config) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", p.addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	if cfg.CAFile == "" {
		return conn
	}
	roots, err := os.ReadFile(cfg.CAFile)
	require.NoError(t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
	require.True(t, config.RootCAs.AppendCertsFromPEM(roots))
	if cfg.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
		require.NoError(t, err)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return tls.Client(conn, config)
}

// ask returns the start of the answer, and the connection.
func (p frontPort) ask(t *testing.T, cfg auth.Config, request string) (string, net.Conn) {
	t.Helper()
	conn, answer := p.connect(t, cfg), make([]byte, 4096)
	_, err := io.WriteString(conn, request)
	var got string
	for size := 0; err == nil && got == ""; {
		size, err = conn.Read(answer)
		got = strings.TrimPrefix(string(answer[:size]), "ok\n") // dflockd's reply to the token
	}
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded, p.name)
	return got, conn
}

func (p frontPort) grants(t *testing.T, cfg auth.Config, lock string) net.Conn {
	t.Helper()
	answer, conn := p.ask(t, cfg, p.request(lock+p.name, cfg.Token))
	require.True(t, strings.HasPrefix(answer, p.granted), "%s: %q", p.name, answer)
	return conn
}

// refuses asks for a free lock, so that only the credential can be the reason.
func (p frontPort) refuses(t *testing.T, cfg auth.Config) {
	t.Helper()
	answer, _ := p.ask(t, cfg, p.request(fmt.Sprint("free.", time.Now().UnixNano()), cfg.Token))
	require.False(t, strings.HasPrefix(answer, p.granted), "%s: %q", p.name, answer)
}

// deniedBy checks that a client command fails with the status and the cause.
func deniedBy(t *testing.T, c *testCluster, cfg auth.Config, cause string, args ...string) {
	t.Helper()
	o := c.run(t, slices.Concat(args[:1], credentialFlags(cfg), args[1:])...)
	require.Equal(t, 77, o.status, o)
	require.Contains(t, o.stderr, cause)
}

// clusterPortRefuses calls a node's cluster port with a client's credential.
func clusterPortRefuses(t *testing.T, n *testNode, cfg auth.Config, cause string) {
	t.Helper()
	guard, err := auth.NewClient(cfg)
	require.NoError(t, err)
	_, err = guard.Dial(frontPort{addr: n.clusterAddr}.connect(t, auth.Config{}), "localhost:1")
	require.ErrorContains(t, err, cause)
}

// cannotJoin starts a node that tries to, and checks that it learns why not.
func cannotJoin(t *testing.T, c *testCluster, cfg auth.Config, cause string) {
	t.Helper()
	n := c.addNode(credentialFlags(cfg)...)
	c.nodes = c.nodes[:len(c.nodes)-1]
	n.start()
	n.awaitOutput(t, cause)
	n.kill()
	status, err := c.dial(t).Status(t.Context())
	require.NoError(t, err)
	require.Len(t, status.Members, len(c.nodes))
}

func bothTransportsWork(t *testing.T, c *testCluster) {
	t.Helper()
	for _, transport := range []client.Transport{client.TCP, client.SharedMemory} {
		if transport == client.SharedMemory && !fastpath.RingSupported {
			continue
		}
		hold, err := c.dial(t, func(cfg *client.Config) { cfg.Transport = transport }).Lock(t.Context(), "by "+transport.String(), client.Fast())
		require.NoError(t, err)
		require.NoError(t, hold.Unlock(t.Context()))
	}
}

func TestCertificatesCloseEveryPort(t *testing.T) {
	t.Parallel()
	ours, c := newAuthority(t), newCluster(t, 3)
	certs := make(map[*testNode]auth.Config)
	for _, n := range c.nodes {
		host, _, _ := net.SplitHostPort(n.clientAddr)
		cfg := ours.issue(t, "node", n.id, host)
		cfg.CRLFile = ours.file("crl")
		n.flags, certs[n] = credentialFlags(cfg), cfg
	}
	admin, user, leaver := ours.issue(t, "admin", "ada"), ours.issue(t, "client", "ci", "--prefix", "ci."), ours.issue(t, "client", "leaver")
	stranger := newAuthority(t).issue(t, "node", "stranger")
	foreign := stranger
	stranger.CAFile = admin.CAFile
	n1, ports := c.nodes[0], openFrontPorts(t, c.nodes[0])
	c.clientConfig = func(cfg *client.Config) { cfg.Auth = admin }
	c.start()

	t.Run("admitted callers", func(t *testing.T) {
		bothTransportsWork(t, c)
		c.must(t, slices.Concat([]string{"run"}, credentialFlags(user), []string{"ci.build", "--", "true"})...)
		for _, p := range ports {
			p.grants(t, user, "ci.")
			p.refuses(t, user) // outside its prefix
		}
		health, _ := ports[0].ask(t, auth.Config{}, "GET /readyz HTTP/1.0\r\n\r\n")
		require.Contains(t, health, " 200 ")
	})
	t.Run("a stranger", func(t *testing.T) {
		deniedBy(t, c, auth.Config{}, "plain text was sent to a port that speaks TLS", "status")
		deniedBy(t, c, auth.Config{CAFile: admin.CAFile}, "needs a client certificate", "ls")
		deniedBy(t, c, stranger, "wrong CA", "run", "x", "--", "true")
		clusterPortRefuses(t, n1, stranger, "wrong CA")
		clusterPortRefuses(t, n1, auth.Config{CAFile: admin.CAFile}, "needs a client certificate")
		cannotJoin(t, c, foreign, "wrong CA")
		for _, p := range ports {
			answer, _ := p.ask(t, auth.Config{}, p.request("plain", ""))
			require.Contains(t, answer, "speaks TLS")
			p.refuses(t, auth.Config{CAFile: admin.CAFile})
			p.refuses(t, stranger)
		}
	})
	t.Run("a client posing as a node", func(t *testing.T) {
		clusterPortRefuses(t, n1, leaver, "not a node's: its role is client")
		clusterPortRefuses(t, n1, admin, "not a node's: its role is admin")
		cannotJoin(t, c, leaver, "not a node's")
		deniedBy(t, c, leaver, "administrator", "members", "remove", "n2")
		answer, _ := ports[0].ask(t, leaver, "POST /v1/locks/break HTTP/1.0\r\nContent-Length: 12\r\n\r\n"+`{"name":"x"}`)
		require.Contains(t, answer, " 403 ")
	})
	t.Run("a revoked client", func(t *testing.T) {
		var open []net.Conn
		for _, p := range ports {
			open = append(open, p.grants(t, leaver, "leaver."))
		}
		hold, err := c.dial(t, func(cfg *client.Config) { cfg.Auth, cfg.SessionTTL = leaver, 3*time.Second }).Lock(t.Context(), "left")
		require.NoError(t, err)
		ours.revoke(t, "leaver")
		for _, conn := range open {
			_, err := io.ReadAll(conn)
			require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		}
		awaitThat(t, "the revoked client loses its lock", func() bool { return hold.Context().Err() != nil })
		deniedBy(t, c, leaver, "has been revoked", "status")
		clusterPortRefuses(t, n1, leaver, "has been revoked")
		for _, p := range ports {
			p.refuses(t, leaver)
		}
	})
	t.Run("a revoked leader", func(t *testing.T) {
		leader, wary := c.awaitLeader(), admin
		wary.CRLFile = ours.file("crl")
		c.clientConfig = func(cfg *client.Config) { cfg.Auth = wary }
		holder := c.dial(t, func(cfg *client.Config) { cfg.SessionTTL = patience })
		hold, err := holder.Lock(t.Context(), "kept")
		require.NoError(t, err)
		other := c.follower()

		ours.revoke(t, leader.id)
		awaitThat(t, "the others have given it up", func() bool {
			status, err := holder.Status(t.Context())
			return err == nil && status.Leader != "" && status.Leader != leader.id &&
				slices.ContainsFunc(status.Members, func(m client.Member) bool { return m.ID == leader.id && !m.Alive })
		})
		clusterPortRefuses(t, other, certs[leader], "has been revoked")
		c.dial(t, func(cfg *client.Config) { cfg.Servers = []string{leader.clientAddr, other.clientAddr} })

		host, _, _ := net.SplitHostPort(leader.clientAddr)
		ours.issue(t, "node", leader.id, host, "--replace")
		c.awaitLeader() // all three, with no restart
		require.NoError(t, hold.Unlock(t.Context()))
	})
}

func TestATokenFileClosesEveryPort(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tokens := filepath.Join(dir, "tokens")
	var secrets []string
	save := func(name, secret string) auth.Config {
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, []byte("\ufeff"+secret+"\r\n"), 0o600))
		secrets = append(secrets, secret)
		return auth.Config{TokenFile: path}
	}
	add := func(name string, flags ...string) (asFile, asText auth.Config) {
		secret := strings.TrimSpace(credentialTool(t, append([]string{"tokens", "add", name, "--file", tokens}, flags...)...))
		return save(name, secret), auth.Config{Token: secret}
	}
	oldNode, _ := add("nodes", "--role", "node")
	admin, _ := add("ada", "--role", "admin")
	user, userToken := add("ci", "--prefix", "ci.")
	stranger := save("stranger", "a-guess-at-the-token")

	c := newCluster(t, 3, "--token-file", tokens, "--log-level", "trace")
	n1, ports := c.nodes[0], openFrontPorts(t, c.nodes[0])
	n1.start()
	require.Contains(t, n1.wait(t).stderr, "--insecure", "memcached and dlock would be open")
	n1.flags = append(n1.flags, "--insecure")
	c.clientConfig = func(cfg *client.Config) { cfg.Auth = admin }
	c.start()
	ports, open := ports[:2], ports[2:]

	t.Run("admitted callers", func(t *testing.T) {
		bothTransportsWork(t, c)
		c.must(t, "run", "--token-file", user.TokenFile, "ci.build", "--", "true")
		deniedBy(t, c, user, "prefixes", "run", "payroll", "--", "true")
		for _, p := range ports {
			p.grants(t, userToken, "ci.")
			p.refuses(t, userToken) // outside its prefix
		}
		for _, p := range open {
			p.grants(t, auth.Config{}, "anyone.")
		}
	})
	t.Run("a stranger", func(t *testing.T) {
		deniedBy(t, c, auth.Config{}, "needs a token", "status")
		deniedBy(t, c, stranger, "wrong token", "run", "x", "--", "true")
		deniedBy(t, c, stranger, "wrong token", "acquire", "--ttl", "5", "x")
		deniedBy(t, c, stranger, "wrong token", "next", "x")
		clusterPortRefuses(t, n1, stranger, "wrong token")
		cannotJoin(t, c, auth.Config{}, "speaks TLS")
		for _, p := range ports {
			p.refuses(t, auth.Config{})
			p.refuses(t, auth.Config{Token: "a-guess-at-the-token"})
		}
	})
	t.Run("a client posing as a node", func(t *testing.T) {
		cannotJoin(t, c, user, "not a node's: its role is client")
		clusterPortRefuses(t, n1, admin, "not a node's: its role is admin")
		deniedBy(t, c, user, "administrator", "members", "remove", "n2")
	})
	t.Run("removed tokens", func(t *testing.T) {
		hold, err := c.dial(t, func(cfg *client.Config) { cfg.SessionTTL = patience }).Lock(t.Context(), "kept")
		require.NoError(t, err)
		conn := ports[1].grants(t, userToken, "ci.open.")
		add("successor", "--role", "node")
		for _, name := range []string{"ci", "nodes"} {
			credentialTool(t, "tokens", "remove", name, "--file", tokens)
		}
		for _, n := range c.nodes {
			n.awaitOutput(t, "nodes: wrong token")
		}
		_, err = io.ReadAll(conn)
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		deniedBy(t, c, user, "wrong token", "status")
		clusterPortRefuses(t, n1, oldNode, "wrong token")
		for _, p := range ports {
			p.refuses(t, userToken)
		}
		c.awaitLeader()
		require.NoError(t, hold.Unlock(t.Context()))
	})
	for _, n := range c.nodes {
		for _, secret := range secrets {
			require.NotContains(t, n.logs(), secret)
		}
	}
}
