package gatewaytest

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Timeout bounds every wait, generously, for busy machines.
const Timeout = 30 * time.Second

// Wire is a client's raw connection. Any failure on it fails the test.
type Wire struct {
	net.Conn
	T  testing.TB
	In *bufio.Reader
}

// Dial returns a connection that closes with the test.
func Dial(t testing.TB, addr string) *Wire {
	t.Helper()
	conn, err := net.DialTimeout("tcp", addr, Timeout)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &Wire{conn, t, bufio.NewReader(conn)}
}

// Send writes bytes, and gives their answer time to come.
func (w *Wire) Send(data string) {
	w.T.Helper()
	require.NoError(w.T, w.SetDeadline(time.Now().Add(Timeout)))
	_, err := io.WriteString(w.Conn, data)
	require.NoError(w.T, err)
}

// Line returns the next line without its ending.
func (w *Wire) Line() string {
	w.T.Helper()
	require.NoError(w.T, w.SetReadDeadline(time.Now().Add(Timeout)))
	line, err := w.In.ReadString('\n')
	require.NoError(w.T, err)
	return strings.TrimRight(line, "\r\n")
}

// Bytes returns the next n bytes.
func (w *Wire) Bytes(n int) string {
	w.T.Helper()
	data := make([]byte, n)
	_, err := io.ReadFull(w.In, data)
	require.NoError(w.T, err)
	return string(data)
}

// Hangup closes the client's end.
func (w *Wire) Hangup() {
	w.T.Helper()
	require.NoError(w.T, w.Close())
}

// ExpectEnd waits for the server to close the connection with nothing more said.
func (w *Wire) ExpectEnd() {
	w.T.Helper()
	require.NoError(w.T, w.SetReadDeadline(time.Now().Add(Timeout)))
	rest, err := io.ReadAll(w.In)
	if !errors.Is(err, syscall.ECONNRESET) {
		require.NoError(w.T, err)
	}
	require.Empty(w.T, string(rest))
}
