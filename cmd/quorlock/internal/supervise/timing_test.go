package supervise

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestTheTimeoutsFitEveryTTL(t *testing.T) {
	for ttl := locks.MinSessionTTL; ttl <= locks.MaxSessionTTL; ttl += ttl / 10 {
		p := Plan{TTL: ttl}
		healthy := ttl * 2 / 3 // the least that is left of a lease that is renewed on time
		require.LessOrEqual(t, DefaultGrace(ttl), MaxGrace(ttl))
		require.Less(t, MaxGrace(ttl)+p.killMargin(), healthy, "the keeper would stop a healthy job")
		require.Less(t, 2*p.pollInterval()+p.fallbackMargin(), healthy, "the supervisor would")
		require.Less(t, p.fallbackMargin(), p.killMargin(), "the keeper must act first, and say why")
		require.Positive(t, p.fallbackMargin(), "the job must be gone before the lease ends")
	}
}
