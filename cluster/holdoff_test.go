package cluster

import (
	"errors"
	"net/rpc"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAHoldOffCrossesTheNetworkAsText(t *testing.T) {
	for text, left := range map[string]time.Duration{
		holdOffError{61500 * time.Millisecond}.Error():               61500 * time.Millisecond,
		"the leader is new, and waits for earlier leases to run out": 0, // from the first release
	} {
		var holdOff holdOffError
		require.ErrorAs(t, readPointFailure("has no answer", rpc.ServerError(text)), &holdOff)
		require.Equal(t, left, holdOff.left)
	}
	other := readPointFailure("has no answer", ErrNotLeader)
	require.False(t, errors.As(other, new(holdOffError)))
	require.NotErrorIs(t, other, ErrNotLeader)
}
