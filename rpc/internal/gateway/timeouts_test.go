package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestTimeoutsFitTogether(t *testing.T) {
	require.GreaterOrEqual(t, LeaderTimeout, defaultSessionTTL,
		"a request must not give up on an election that its session survives")
	require.Less(t, watchAfter, locks.DisconnectGrace, "a closed connection must be noticed no later than a Go client's")
	require.Less(t, lingerTimeout, stallTimeout, "a refused client must not keep its connection longer than a stalled one")
}
