package e2e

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
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client"
)

// credentialTool runs a certs or tokens command, and returns its output.
func credentialTool(t *testing.T, args ...string) string {
	t.Helper()
	o := harness.Run(t, args...)
	require.Zero(t, o.Status, o)
	return o.Stdout
}

func credentialFlags(cfg auth.Config) (flags []string) {
	for flag, path := range map[string]string{
		"--token-file": cfg.TokenFile, "--tls-ca": cfg.CAFile, "--tls-crl": cfg.CRLFile, "--tls-cert": cfg.CertFile,
		"--tls-key": cfg.KeyFile,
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
func openFrontPorts(t *testing.T, n *harness.Node) []frontPort {
	ports := []frontPort{
		{"http", n.HTTPAddr, func(lock, token string) string {
			if token != "" {
				token = "Authorization: Bearer " + token + "\r\n"
			}
			body := fmt.Sprintf(`{"name":%q}`, lock)
			return fmt.Sprintf("POST /v1/locks/acquire HTTP/1.1\r\nHost: localhost\r\n%s"+
				"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", token, len(body), body)
		}, "HTTP/1.1 200"},
		{"dflockd", testkit.FreeAddr(t), func(lock, token string) string {
			if token != "" {
				token = "auth\n_\n" + token + "\n"
			}
			return token + "l\n" + lock + "\n0\n"
		}, "ok "},
		{"redis", testkit.FreeAddr(t), func(lock, token string) string {
			if token != "" {
				token = "AUTH " + token + "\r\n"
			}
			return token + "SETNX " + lock + " x\r\n"
		}, ":1"},
		{
			"memcached", testkit.FreeAddr(t),
			func(lock, _ string) string { return "add " + lock + " 0 0 1\r\nx\r\n" }, "STORED",
		},
		{"dlock", testkit.FreeAddr(t), func(lock, _ string) string {
			keys := fmt.Sprintf("%d:%s,", len(lock), lock)
			list := fmt.Sprintf("1:1#4:lock,1:0#5:false!%d:%s]", len(keys), keys)
			return fmt.Sprintf("%d:%s]", len(list), list)
		}, "5:2:ok,]"},
	}
	for _, p := range ports[1:] {
		n.Flags = append(n.Flags, "--"+p.name, p.addr)
	}
	return ports
}

// connect uses standard TLS if cfg has a CA, as the front ends' clients would.
func (p frontPort) connect(t *testing.T, cfg auth.Config) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", p.addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(harness.Timeout)))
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
		got = strings.TrimPrefix(got, "+OK\r\n")                // and Redis's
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
func deniedBy(t *testing.T, c *harness.Cluster, cfg auth.Config, cause string, args ...string) {
	t.Helper()
	o := c.Run(t, slices.Concat(args[:1], credentialFlags(cfg), args[1:])...)
	require.Equal(t, 77, o.Status, o)
	require.Contains(t, o.Stderr, cause)
}

// clusterPortRefuses calls a node's cluster port with a client's credential.
func clusterPortRefuses(t *testing.T, n *harness.Node, cfg auth.Config, cause string) {
	t.Helper()
	guard, err := auth.NewClient(cfg)
	require.NoError(t, err)
	_, err = guard.Dial(frontPort{addr: n.ClusterAddr}.connect(t, auth.Config{}), "localhost:1")
	require.ErrorContains(t, err, cause)
}

// cannotJoin starts a node that tries to, and checks that it learns why not.
func cannotJoin(t *testing.T, c *harness.Cluster, cfg auth.Config, cause string) {
	t.Helper()
	n := c.AddNode(credentialFlags(cfg)...)
	c.Nodes = c.Nodes[:len(c.Nodes)-1]
	n.Start()
	n.AwaitOutput(t, cause)
	n.Kill()
	status, err := c.Dial(t).Status(t.Context())
	require.NoError(t, err)
	require.Len(t, status.Members, len(c.Nodes))
}

func bothTransportsWork(t *testing.T, c *harness.Cluster) {
	t.Helper()
	for _, transport := range []client.Transport{client.TCP, client.SharedMemory} {
		if transport == client.SharedMemory && !fastpath.RingSupported {
			continue
		}
		cl := c.Dial(t, func(cfg *client.Config) { cfg.Transport = transport })
		hold, err := cl.Lock(t.Context(), "by "+transport.String(), client.Fast())
		require.NoError(t, err)
		require.NoError(t, hold.Unlock(t.Context()))
	}
}

func TestCertificatesCloseEveryPort(t *testing.T) {
	t.Parallel()
	ours, c := newAuthority(t), harness.NewCluster(t, 3)
	certs := make(map[*harness.Node]auth.Config)
	for _, n := range c.Nodes {
		host, _, _ := net.SplitHostPort(n.ClientAddr)
		cfg := ours.issue(t, "node", n.ID, host)
		cfg.CRLFile = ours.file("crl")
		n.Flags, certs[n] = credentialFlags(cfg), cfg
	}
	admin, user := ours.issue(t, "admin", "ada"), ours.issue(t, "client", "ci", "--prefix", "ci.")
	leaver := ours.issue(t, "client", "leaver")
	stranger := newAuthority(t).issue(t, "node", "stranger")
	foreign := stranger
	stranger.CAFile = admin.CAFile
	n1, ports := c.Nodes[0], openFrontPorts(t, c.Nodes[0])
	c.ClientConfig = func(cfg *client.Config) { cfg.Auth = admin }
	c.Start()

	t.Run("admitted callers", func(t *testing.T) {
		bothTransportsWork(t, c)
		c.Must(t, slices.Concat([]string{"run"}, credentialFlags(user), []string{"ci.build", "--", "true"})...)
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
		answer, _ := ports[0].ask(t, leaver,
			"POST /v1/locks/break HTTP/1.0\r\nContent-Length: 12\r\n\r\n"+`{"name":"x"}`)
		require.Contains(t, answer, " 403 ")
	})
	t.Run("a revoked client", func(t *testing.T) {
		var open []net.Conn
		for _, p := range ports {
			open = append(open, p.grants(t, leaver, "leaver."))
		}
		cl := c.Dial(t, func(cfg *client.Config) { cfg.Auth, cfg.SessionTTL = leaver, 3*time.Second })
		hold, err := cl.Lock(t.Context(), "left")
		require.NoError(t, err)
		ours.revoke(t, "leaver")
		for _, conn := range open {
			_, err := io.ReadAll(conn)
			require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		}
		testkit.Eventually(t, "the revoked client loses its lock", func() bool { return hold.Context().Err() != nil })
		deniedBy(t, c, leaver, "has been revoked", "status")
		clusterPortRefuses(t, n1, leaver, "has been revoked")
		for _, p := range ports {
			p.refuses(t, leaver)
		}
	})
	t.Run("a revoked leader", func(t *testing.T) {
		leader, wary := c.AwaitLeader(), admin
		wary.CRLFile = ours.file("crl")
		c.ClientConfig = func(cfg *client.Config) { cfg.Auth = wary }
		holder := c.Dial(t, func(cfg *client.Config) { cfg.SessionTTL = harness.Timeout })
		hold, err := holder.Lock(t.Context(), "kept")
		require.NoError(t, err)
		other := c.Follower()

		ours.revoke(t, leader.ID)
		testkit.Eventually(t, "the others have given it up", func() bool {
			status, err := holder.Status(t.Context())
			return err == nil && status.Leader != "" && status.Leader != leader.ID &&
				slices.ContainsFunc(status.Members, func(m client.Member) bool { return m.ID == leader.ID && !m.Alive })
		})
		clusterPortRefuses(t, other, certs[leader], "has been revoked")
		c.Dial(t, func(cfg *client.Config) { cfg.Servers = []string{leader.ClientAddr, other.ClientAddr} })

		host, _, _ := net.SplitHostPort(leader.ClientAddr)
		ours.issue(t, "node", leader.ID, host, "--replace")
		c.AwaitLeader() // all three, with no restart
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
		secret := strings.TrimSpace(credentialTool(t,
			append([]string{"tokens", "add", name, "--file", tokens}, flags...)...))
		return save(name, secret), auth.Config{Token: secret}
	}
	oldNode, _ := add("nodes", "--role", "node")
	admin, _ := add("ada", "--role", "admin")
	user, userToken := add("ci", "--prefix", "ci.")
	stranger := save("stranger", "a-guess-at-the-token")

	c := harness.NewCluster(t, 3, "--token-file", tokens, "--log-level", "trace")
	n1, ports := c.Nodes[0], openFrontPorts(t, c.Nodes[0])
	n1.Start()
	require.Contains(t, n1.Wait(t).Stderr, "--insecure", "memcached and dlock would be open")
	n1.Flags = append(n1.Flags, "--insecure")
	c.ClientConfig = func(cfg *client.Config) { cfg.Auth = admin }
	c.Start()
	ports, open := ports[:3], ports[3:]

	t.Run("admitted callers", func(t *testing.T) {
		bothTransportsWork(t, c)
		c.Must(t, "run", "--token-file", user.TokenFile, "ci.build", "--", "true")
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
		hold, err := c.Dial(t, func(cfg *client.Config) { cfg.SessionTTL = harness.Timeout }).Lock(t.Context(), "kept")
		require.NoError(t, err)
		conn := ports[1].grants(t, userToken, "ci.open.")
		add("successor", "--role", "node")
		for _, name := range []string{"ci", "nodes"} {
			credentialTool(t, "tokens", "remove", name, "--file", tokens)
		}
		for _, n := range c.Nodes {
			n.AwaitOutput(t, "nodes: wrong token")
		}
		_, err = io.ReadAll(conn)
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		deniedBy(t, c, user, "wrong token", "status")
		clusterPortRefuses(t, n1, oldNode, "wrong token")
		for _, p := range ports {
			p.refuses(t, userToken)
		}
		c.AwaitLeader()
		require.NoError(t, hold.Unlock(t.Context()))
	})
	for _, n := range c.Nodes {
		for _, secret := range secrets {
			require.NotContains(t, n.Logs(), secret)
		}
	}
}
