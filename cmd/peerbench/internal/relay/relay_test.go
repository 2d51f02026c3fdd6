package relay

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The tests bound times from below. A busy machine can only add to them.
const (
	oneWay   = 20 * time.Millisecond
	patience = 30 * time.Second
)

var anyPort = net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

func closeLater(t *testing.T, c io.Closer, err error) {
	t.Helper()
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
}

// start returns a server's listener, and a function that dials it through a relay.
func start(t *testing.T) (*net.TCPListener, func() *net.TCPConn) {
	link, err := NewLink(oneWay)
	closeLater(t, link, err)
	server, err := net.ListenTCP("tcp", &anyPort)
	closeLater(t, server, err)
	front, err := net.ListenTCP("tcp", &anyPort)
	closeLater(t, front, err)
	go func() { _ = link.ServeTCP(front, server.Addr().(*net.TCPAddr)) }()
	return server, func() *net.TCPConn {
		conn, err := net.DialTCP("tcp", nil, front.Addr().(*net.TCPAddr))
		closeLater(t, conn, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
		return conn
	}
}

func connect(t *testing.T) (caller, callee *net.TCPConn) {
	server, dial := start(t)
	caller = dial()
	callee, err := server.AcceptTCP()
	closeLater(t, callee, err)
	require.NoError(t, callee.SetDeadline(time.Now().Add(patience)))
	return caller, callee
}

func pass(t *testing.T, from, to net.Conn) {
	t.Helper()
	_, err := from.Write([]byte{1})
	require.NoError(t, err)
	_, err = to.Read(make([]byte, 1))
	require.NoError(t, err)
}

func TestTheFirstExchangePaysForTheHandshake(t *testing.T) {
	began := time.Now()
	caller, callee := connect(t)
	pass(t, caller, callee)
	pass(t, callee, caller)
	require.GreaterOrEqual(t, time.Since(began), 4*oneWay)

	began = time.Now()
	pass(t, caller, callee)
	pass(t, callee, caller)
	require.GreaterOrEqual(t, time.Since(began), 2*oneWay)
}

func TestARefusalTakesARoundTrip(t *testing.T) {
	server, dial := start(t)
	require.NoError(t, server.Close())
	began := time.Now()
	_, err := dial().Read(make([]byte, 1))
	require.ErrorIs(t, err, syscall.ECONNRESET)
	require.GreaterOrEqual(t, time.Since(began), 2*oneWay)
}

func TestAResetTakesOneWay(t *testing.T) {
	caller, callee := connect(t)
	pass(t, callee, caller)
	began := time.Now()
	reset(callee)
	_, err := caller.Read(make([]byte, 1))
	require.ErrorIs(t, err, syscall.ECONNRESET)
	require.GreaterOrEqual(t, time.Since(began), oneWay)
}

func TestAWriterLearnsThatItsPeerHasGone(t *testing.T) {
	caller, callee := connect(t)
	require.NoError(t, callee.Close())
	require.Eventually(t, func() bool {
		_, err := caller.Write([]byte{1})
		return err != nil
	}, patience/2, time.Millisecond)
}

// If each read waited out its own delay, these would need longer than the deadline.
func TestManyMessagesAreUnderWayAtOnceAndKeepTheirOrder(t *testing.T) {
	caller, callee := connect(t)
	message := make([]byte, readSize)
	_, _ = rand.Read(message)
	const count = int(2 * patience / oneWay)
	go func() {
		for range count {
			_, _ = caller.Write(message)
		}
		_ = caller.CloseWrite()
	}()
	got := make([]byte, len(message))
	for range count {
		_, err := io.ReadFull(callee, got)
		require.NoError(t, err)
		require.True(t, bytes.Equal(message, got))
	}
	_, err := callee.Read(got)
	require.ErrorIs(t, err, io.EOF)
	pass(t, callee, caller) // the other direction is still open
}

func TestADatagramTakesOneWay(t *testing.T) {
	link, err := NewLink(oneWay)
	closeLater(t, link, err)
	server, err := net.ListenUDP("udp", &net.UDPAddr{IP: anyPort.IP})
	closeLater(t, server, err)
	front, err := net.ListenUDP("udp", &net.UDPAddr{IP: anyPort.IP})
	closeLater(t, front, err)
	go func() { _ = link.ServeUDP(front, server.LocalAddr().(*net.UDPAddr)) }()
	sender, err := net.Dial("udp", front.LocalAddr().String())
	closeLater(t, sender, err)
	require.NoError(t, server.SetDeadline(time.Now().Add(patience)))
	began := time.Now()
	pass(t, sender, server)
	require.GreaterOrEqual(t, time.Since(began), oneWay)
}
