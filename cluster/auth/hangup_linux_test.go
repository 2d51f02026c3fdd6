package auth

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestACallerThatHasHungUpIsSeenBehindItsHello(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = l.Close() }()
	caller, err := net.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	conn, err := l.Accept()
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()

	_, err = caller.Write([]byte("hello"))
	require.NoError(t, err)
	require.False(t, hungUp(conn))
	require.NoError(t, caller.Close())
	require.Eventually(t, func() bool { return hungUp(conn) }, time.Minute, time.Millisecond)
}
