package auth_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/locks"
)

const threeTokens = `node-secret role=node
admin-secret role=admin name=ada
client-secret role=client name=ci prefix=jobs. prefix=a%20b
`

func TestTokensGiveTheirRoles(t *testing.T) {
	n := node(t, auth.Config{TokenFile: write(t, threeTokens)})
	holder := func(token string) *auth.Guard { return client(t, auth.Config{Token: token}) }

	require.Equal(t, auth.Identity{Name: "ci", Role: auth.Client, Prefixes: locks.Scope{"jobs.", "a b"}},
		meet(t, holder("client-secret"), n, clientPort).admitted(t).who)
	require.Equal(t, auth.Identity{Name: "ada", Role: auth.Admin}, meet(t, holder("admin-secret"), n, clientPort).admitted(t).who)
	meet(t, n, n, clusterPort).admitted(t)

	meet(t, holder("client-secre"), n, clientPort).refused(t, "wrong token")
	meet(t, node(t, auth.Config{Token: "client-secret"}), n, clusterPort).refused(t, "not a node's: its role is client")
	meet(t, node(t, auth.Config{Token: "admin-secret"}), n, clusterPort).refused(t, "not a node's: its role is admin")
}

func TestNodesThatShareAnyNodeTokenMeet(t *testing.T) {
	old, both := node(t, auth.Config{Token: "old"}), node(t, auth.Config{TokenFile: write(t, "new role=node\nold role=node")})
	meet(t, old, both, clusterPort).admitted(t)
	meet(t, both, old, clusterPort).admitted(t)
}

type tapped struct {
	net.Conn
	tap io.Writer
}

func (c tapped) Write(p []byte) (int, error) { return io.MultiWriter(c.tap, c.Conn).Write(p) }

func TestNeitherTokenNorTrafficShowsOnTheWire(t *testing.T) {
	n, wire := node(t, auth.Config{Token: "the-secret"}), new(record)
	near, far := socketPair(t)
	meetOver(tapped{near, wire}, tapped{far, wire}, n, n, clusterPort).admitted(t)
	require.NotEmpty(t, wire.String())
	require.NotContains(t, wire.String(), "the-secret")
	require.NotContains(t, wire.String(), "a lock's name")
}

// mockNode answers TLS with a certificate that a caller with only a token cannot check.
func mockNode(t *testing.T, conn net.Conn) *tls.Conn {
	files := issue(t, newCA(t), "mock", auth.Node)
	pair, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	require.NoError(t, err)
	return tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: []string{"quorlock"}})
}

func TestAProofIsGoodForOneConnectionOnly(t *testing.T) {
	near, proxyIn := socketPair(t)
	proxyOut, far := socketPair(t)
	in, out := mockNode(t, proxyIn), tls.Client(proxyOut, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"quorlock"}})
	seen := new(record)
	go func() { _, _ = io.Copy(out, io.TeeReader(in, seen)); _ = proxyOut.Close() }()
	go func() { _, _ = io.Copy(in, out) }()

	cfg := auth.Config{Token: "the-secret"}
	meetOver(near, far, client(t, cfg), node(t, cfg), clientPort).refused(t, "wrong token")
	require.Len(t, seen.String(), 1+32)
	require.NotContains(t, seen.String(), "the-secret")
}

func TestANodeMustProveTheTokenToo(t *testing.T) {
	near, far := socketPair(t)
	mock := mockNode(t, far)
	go func() { // says yes, and returns the caller's own proof
		message := make([]byte, 1+32)
		_, _ = io.ReadFull(mock, message)
		message[0] = 0
		_, _ = mock.Write(message)
	}()
	_, err := client(t, auth.Config{Token: "the-secret"}).Dial(near, "127.0.0.1:1")
	require.ErrorContains(t, err, "does not know the token")
}

func TestCertificatesGiveTheirRoles(t *testing.T) {
	folder := newCA(t)
	n := node(t, issue(t, folder, "n1", auth.Node))
	confined := client(t, issue(t, folder, "ci", auth.Client, func(r *ca.Request) {
		r.Prefixes = locks.Scope{"a/b?c#d %\xff", "z"}
	}))
	admin := client(t, issue(t, folder, "ada", auth.Admin))

	require.Equal(t, auth.Identity{Name: "ci", Role: auth.Client, Prefixes: locks.Scope{"a/b?c#d %\xff", "z"}},
		meet(t, confined, n, clientPort).admitted(t).who)
	require.Equal(t, auth.Admin, meet(t, admin, n, clientPort).admitted(t).who.Role)
	meet(t, node(t, issue(t, folder, "n2", auth.Node)), n, clusterPort).admitted(t)
	meet(t, confined, n, clusterPort).refused(t, "not a node's: its role is client")
	meet(t, admin, n, clusterPort).refused(t, "not a node's: its role is admin")
}

func TestRefusalsNameTheCause(t *testing.T) {
	ours, theirs := newCA(t), newCA(t)
	n1, good := issue(t, ours, "n1", auth.Node), issue(t, ours, "good", auth.Client)
	with := func(cfg auth.Config, change func(*auth.Config)) auth.Config { change(&cfg); return cfg }
	revoked := issue(t, ours, "gone", auth.Client)
	revoke(t, ours, "gone")
	n := node(t, withList(n1))

	for cause, cfg := range map[string]auth.Config{
		"needs a client certificate":     {CAFile: good.CAFile},
		"takes certificates, not tokens": {Token: "secret"},
		`"gone" has been revoked`:        revoked,
		`"old" expired at`: issue(t, ours, "old", auth.Client, func(r *ca.Request) {
			r.Expires = time.Now().Add(-time.Minute)
		}),
		`"alien" is from the wrong CA`: with(issue(t, theirs, "alien", auth.Client), func(c *auth.Config) {
			c.CAFile = good.CAFile
		}),
		`"n1" is from the wrong CA`:  issue(t, theirs, "lost", auth.Client),
		`"n1" is for the wrong host`: with(good, func(c *auth.Config) { c.ServerName = "n2" }),
		`"n1" was refused: not pinned`: with(good, func(c *auth.Config) {
			c.Verify = func([]*x509.Certificate) error { return errors.New("not pinned") }
		}),
	} {
		t.Run(cause, func(t *testing.T) { meet(t, client(t, cfg), n, clientPort).refused(t, cause) })
	}
}

func TestAClientCannotPoseAsANodeToCallers(t *testing.T) {
	folder := newCA(t)
	poser := issue(t, folder, "poser", auth.Client)
	poser.CAFile, poser.Token = "", "secret" // with the CA, it would not even start
	meet(t, client(t, issue(t, folder, "ci", auth.Client)), node(t, poser), clientPort).refused(t, "is not a node's")
	meet(t, node(t, issue(t, folder, "n1", auth.Node)), node(t, poser), clusterPort).refused(t, "is not a node's")
}

func TestANodesVerifyCallbackSeesTheWholeChain(t *testing.T) {
	folder := newCA(t)
	cfg := issue(t, folder, "n1", auth.Node)
	cfg.Verify = func(chain []*x509.Certificate) error {
		if len(chain) != 2 || !chain[1].IsCA || chain[0].Subject.CommonName != "friend" {
			return errors.New("no friend")
		}
		return nil
	}
	meet(t, client(t, issue(t, folder, "friend", auth.Client)), node(t, cfg), clientPort).admitted(t)
	meet(t, client(t, issue(t, folder, "other", auth.Client)), node(t, cfg), clientPort).refused(t, "no friend")
}

func TestTokensBesideCertificates(t *testing.T) {
	folder := newCA(t)
	cfg, gone := withList(issue(t, folder, "n1", auth.Node)), issue(t, folder, "gone", auth.Client)
	cfg.TokenFile, gone.Token = write(t, threeTokens), "admin-secret"
	revoke(t, folder, "gone")
	n := node(t, cfg)

	require.Equal(t, "ci",
		meet(t, client(t, auth.Config{Token: "client-secret", CAFile: cfg.CAFile}), n, clientPort).admitted(t).who.Name)
	meet(t, client(t, gone), n, clientPort).refused(t, "revoked")
	// Or a revoked node would come back by its copy of the token file.
	meet(t, client(t, auth.Config{Token: "node-secret"}), n, clusterPort).refused(t, "not a node's")
}

func TestOnlyTLS13IsSpoken(t *testing.T) {
	cfg := issue(t, newCA(t), "n1", auth.Node)
	n := node(t, cfg)
	for _, accept := range []func(net.Conn) error{
		func(conn net.Conn) error { _, _, err := n.Accept(conn); return err },
		func(conn net.Conn) error { _, err := n.Open(conn); return err },
	} {
		near, far := socketPair(t)
		go func() {
			_ = tls.Client(near, &tls.Config{InsecureSkipVerify: true, MaxVersion: tls.VersionTLS12}).Handshake()
		}()
		require.ErrorContains(t, accept(far), "unsupported versions")

		near, far = socketPair(t)
		_, _ = io.WriteString(near, "GET / HTTP/1.1\r\n")
		require.ErrorIs(t, accept(far), auth.ErrPlainText)
	}
}

func TestAFrontEndJudgesEachTokenAfresh(t *testing.T) {
	n := node(t, auth.Config{TokenFile: write(t, threeTokens)})
	_, far := socketPair(t)
	conn, err := n.Open(far)
	require.NoError(t, err)
	for _, step := range []struct {
		token string
		role  auth.Role
	}{{"", ""}, {"admin-secret", auth.Admin}, {"admin-secret", auth.Admin}, {"", ""}, {"wrong", ""},
		{"client-secret", auth.Client}} {
		who, err := n.Authenticate(conn, step.token)
		require.Equal(t, step.role, who.Role, step.token)
		require.Equal(t, step.role == "", errors.Is(err, auth.ErrRefused))
	}
}

func TestCredentialsThatCannotWorkFailAtStart(t *testing.T) {
	folder := newCA(t)
	n1, other, gone := issue(t, folder, "n1", auth.Node), issue(t, newCA(t), "n2", auth.Node),
		withList(issue(t, folder, "gone", auth.Node))
	revoke(t, folder, "gone")
	with := func(change func(*auth.Config)) auth.Config { cfg := n1; change(&cfg); return cfg }
	for cause, cfg := range map[string]auth.Config{
		"no such file":                  {TokenFile: folder.Dir + "/missing"},
		"is a directory":                {TokenFile: folder.Dir},
		"it has no token":               {TokenFile: write(t, "\n")},
		"tokens with role=node":         {TokenFile: write(t, "secret role=client")},
		"not both":                      {Token: "a", TokenFile: "b"},
		"a certificate of its own":      {CAFile: n1.CAFile},
		"needs its certificate":         {KeyFile: n1.KeyFile},
		"needs a CA file":               {Token: "a", CRLFile: gone.CRLFile},
		"needs a way to authenticate":   with(func(c *auth.Config) { c.CAFile = "" }),
		"does not belong":               with(func(c *auth.Config) { c.KeyFile = other.KeyFile }),
		"no PRIVATE KEY block, only":    with(func(c *auth.Config) { c.KeyFile = "" }),
		"is from the wrong CA":          with(func(c *auth.Config) { c.CAFile = other.CAFile }),
		"signed by no authority":        with(func(c *auth.Config) { c.CRLFile = withList(other).CRLFile }),
		"has been revoked":              gone,
		"not a node's: its role is adm": issue(t, folder, "ada", auth.Admin),
		"expired at": issue(t, folder, "old", auth.Node, func(r *ca.Request) {
			r.Expires = time.Now().Add(-time.Minute)
		}),
	} {
		_, err := auth.NewNode(cfg)
		require.ErrorContains(t, err, cause)
	}
}

func TestOnlyLoopbackIsUnexposed(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "localhost:1"} {
		require.NoError(t, auth.CheckExposure(addr), addr)
	}
	for _, addr := range []string{":1", "0.0.0.0:1", "[::]:1", "192.0.2.1:1"} {
		require.ErrorContains(t, auth.CheckExposure(addr), "--insecure", addr)
	}
}
