package auth

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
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
	testkit.Eventually(t, "the hang-up is seen", func() bool { return hungUp(conn) })
}
