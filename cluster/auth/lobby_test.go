package auth

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type mockConn struct {
	net.Conn
	closed   bool
	deadline time.Time
}

func (c *mockConn) Close() error                   { c.closed = true; return nil }
func (c *mockConn) SetDeadline(at time.Time) error { c.deadline = at; return nil }

func TestAFullLobbyEvictsItsSlowestAfterItsGrace(t *testing.T) {
	t.Parallel()
	var lobby Lobby
	began, admitted, silent := time.Now(), new(mockConn), make([]mockConn, lobbySize+1)
	leave := lobby.Enter(admitted, time.Minute)
	leave()
	leave()
	for i := range silent {
		lobby.Enter(&silent[i], time.Minute)
	}
	require.GreaterOrEqual(t, time.Since(began), lobbyGrace)
	require.False(t, admitted.closed)
	for i, conn := range silent {
		require.Equal(t, i == 0, conn.closed)
		require.NotZero(t, conn.deadline)
	}
}
