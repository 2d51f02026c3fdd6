package auth_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/cluster/testkit"
)

const waitTimeout = 30 * time.Second

func write(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	rewrite(t, path, text)
	return path
}

func rewrite(t testing.TB, path, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func newCA(t testing.TB) ca.Folder {
	t.Helper()
	folder := ca.Folder{Dir: t.TempDir()}
	require.NoError(t, folder.Init())
	return folder
}

// issue returns credentials that do not consult the revocation list.
func issue(t testing.TB, folder ca.Folder, name string, role auth.Role, change ...func(*ca.Request)) auth.Config {
	t.Helper()
	request := ca.Request{Identity: auth.Identity{Name: name, Role: role}, Replace: true}
	for _, apply := range change {
		apply(&request)
	}
	cfg, err := folder.Issue(request)
	require.NoError(t, err)
	cfg.CRLFile = ""
	return cfg
}

func withList(cfg auth.Config) auth.Config {
	cfg.CRLFile = filepath.Join(filepath.Dir(cfg.CAFile), "crl.pem")
	return cfg
}

func revoke(t testing.TB, folder ca.Folder, name string) {
	t.Helper()
	_, err := folder.Revoke(name)
	require.NoError(t, err)
}

func node(t testing.TB, cfg auth.Config) *auth.Guard {
	t.Helper()
	g, err := auth.NewNode(cfg)
	require.NoError(t, err)
	return g
}

func client(t testing.TB, cfg auth.Config) *auth.Guard {
	t.Helper()
	g, err := auth.NewClient(cfg)
	require.NoError(t, err)
	return g
}

// watch runs a guard's watch for the length of the test, and returns its log.
func watch(t testing.TB, g *auth.Guard) *record {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	log := new(record)
	running.Go(func() { g.Watch(ctx, log) })
	t.Cleanup(func() { cancel(); running.Wait() })
	return log
}

// record is a log, or a tap on a wire.
type record struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (r *record) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.buf.Write(p)
}

func (r *record) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.buf.String()
}

func (r *record) Info(message string, pairs ...any) { fmt.Fprintln(r, message, pairs) }
func (r *record) Warn(message string, pairs ...any) { fmt.Fprintln(r, message, pairs) }

func (r *record) await(t testing.TB, text string) {
	t.Helper()
	testkit.Eventually(t, "the log has "+text, func() bool { return strings.Contains(r.String(), text) })
}

// socketPair returns the two ends of a loopback connection.
func socketPair(t testing.TB) (near, far net.Conn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = l.Close() }()
	near, err = net.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	far, err = l.Accept()
	require.NoError(t, err)
	for _, conn := range []net.Conn{near, far} {
		require.NoError(t, conn.SetDeadline(time.Now().Add(waitTimeout)))
		t.Cleanup(func() { _ = conn.Close() })
	}
	return near, far
}

// meeting is the outcome of one handshake, as each side saw it.
type meeting struct {
	near, far       net.Conn
	who             auth.Identity
	nearErr, farErr error
}

type port bool

const (
	clientPort  port = false
	clusterPort port = true
)

func meet(t testing.TB, caller, callee *auth.Guard, p port) meeting {
	near, far := socketPair(t)
	return meetOver(near, far, caller, callee, p)
}

func meetOver(near, far net.Conn, caller, callee *auth.Guard, p port) (m meeting) {
	var dialing sync.WaitGroup
	dialing.Go(func() {
		m.near, m.nearErr = caller.Dial(near, "127.0.0.1:21616")
		if m.nearErr != nil {
			_ = near.Close()
		}
	})
	if p == clusterPort {
		m.far, m.farErr = callee.AcceptNode(far)
	} else {
		m.far, m.who, m.farErr = callee.Accept(far)
	}
	if m.farErr != nil {
		_ = far.Close()
	}
	dialing.Wait()
	return m
}

// admitted checks that the connection carries data.
func (m meeting) admitted(t testing.TB) meeting {
	t.Helper()
	require.NoError(t, m.nearErr)
	require.NoError(t, m.farErr)
	_, err := io.WriteString(m.near, "a lock's name")
	require.NoError(t, err)
	got := make([]byte, len("a lock's name"))
	_, err = io.ReadFull(m.far, got)
	require.NoError(t, err)
	require.Equal(t, "a lock's name", string(got))
	return m
}

// refused checks that neither side goes on, and that the caller learns why.
func (m meeting) refused(t testing.TB, cause string) {
	t.Helper()
	require.Error(t, m.farErr)
	require.ErrorIs(t, m.nearErr, auth.ErrRefused)
	require.ErrorContains(t, m.nearErr, cause)
}

func awaitEnd(t testing.TB, conn net.Conn) {
	t.Helper()
	_, err := conn.Read(make([]byte, 1))
	require.Error(t, err)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}
