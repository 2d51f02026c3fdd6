package client

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
)

func TestServersAreReadAsGiven(t *testing.T) {
	t.Parallel()
	cfg, err := Config{Servers: []string{"a, tcp://b:7\n", "[::1]"}, ReadFrom: " c"}.complete()
	require.NoError(t, err)
	require.Equal(t, []string{"a:21616", "b:7", "[::1]:21616", "c:21616"}, cfg.Servers)
	require.Equal(t, "c:21616", cfg.ReadFrom)

	for _, cfg := range []Config{{}, {Servers: []string{" , "}}, {Servers: []string{"a", "b:0"}}, {ReadFrom: "a,b"}} {
		_, err := cfg.complete()
		require.ErrorIs(t, err, ErrInvalid, "%v", cfg)
	}
}

func TestAProgramsOwnDialerMayHaveItsOwnAddresses(t *testing.T) {
	t.Parallel()
	cfg, err := Config{Servers: []string{"zone/1:7"}, Dial: nodes.DialTCP}.complete()
	require.NoError(t, err)
	require.Equal(t, []string{"zone/1:7"}, cfg.Servers)
}
