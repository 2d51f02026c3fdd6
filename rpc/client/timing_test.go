package client

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTimeoutsAgree(t *testing.T) {
	assert.GreaterOrEqual(t, maxRenewInterval, defaultSessionTTL/3, "a default session is renewed thrice in its TTL")
	assert.Greater(t, minInlineRead, 2*watchdogTick, "the watchdog frees a caller before its deadline")
	assert.Less(t, minInlineRead, stallAfter, "a missed end of stream is noticed before it counts as a stall")
	assert.Less(t, max(stallAfter, queuePairStallAfter, maxRenewInterval/2), minSilenceTimeout,
		"another leader is sought before the connection is given up")
	assert.Less(t, minSilenceTimeout, defaultSessionTTL-defaultSessionTTL/3,
		"a default session outlasts a silent connection")
	assert.Less(t, drainTimeout+closeTimeout, defaultSessionTTL, "Close is quicker than letting the session expire")
}
