package httpapi

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTimeoutsFitTogether(t *testing.T) {
	require.Less(t, 2*leaderPoll, leaderTimeout, "one missed poll must not end a stream")
	require.Less(t, leaderPoll, keepAlive, "a keep-alive is sent only between polls")
	require.LessOrEqual(t, headerTimeout, ioTimeout, "the headers are part of the request")
	require.Less(t, leaderTimeout, defaultTTL/2, "an extension at half-time must be able to outlast an election")
}
