package auth

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTimeoutsFitTogether(t *testing.T) {
	require.Less(t, reloadEvery, retryEvery, "files are retried only when they are read")
	require.Less(t, 2*warnEvery, expiryNotice, "an expiry must be warned of more than once")
	require.Less(t, maxPeerWait, afterQueue, "a silent caller must lose its slot long before its deadline")
	require.Less(t, maxPeerWait, lobbyGrace, "and before its place in the lobby")
}
