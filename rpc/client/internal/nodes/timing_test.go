package nodes

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTimeoutsAgree(t *testing.T) {
	assert.Less(t, handshakeTimeout, readTimeout, "a read learns why its dial failed")
	assert.Less(t, connectWait, handshakeTimeout/2, "a read's dial has time to try a relay")
	assert.Less(t, handshakeTimeout, queuedHandshakeTimeout, "a slow greeting is reported while the dial goes on")
	assert.Greater(t, leaderHintLife, max(maxAttachWait, aliasPoll), "a hint is repeated before it lapses")
	assert.Less(t, brokenRouteAfter, leaderHintLife, "a hint lasts long enough to start a relay")
	assert.Less(t, 2*aliasPoll, maxRedial, "an alias is dialled sooner when no member answers")
}

func TestABackoffDoublesUpToItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var backoff Backoff
		for want := minRetry; want < 4*maxRetry; want *= 2 {
			began, mean := time.Now(), min(want, maxRetry)
			require.True(t, backoff.Wait(t.Context()))
			require.InDelta(t, mean, time.Since(began), float64(mean/2))
		}
	})
}
