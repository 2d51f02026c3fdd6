package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
)

func confinedTo(scope locks.Scope) Rights { return RightsOf(auth.Identity{Prefixes: scope}) }

func TestNarrowCoversEachNameOnce(t *testing.T) {
	r := confinedTo(locks.Scope{"b.", "a.x", "a.", "ab"})
	require.Equal(t, []string{"a.", "ab", "b."}, r.Narrow(""))
	require.Equal(t, []string{"a.", "ab"}, r.Narrow("a"))
	require.Equal(t, []string{"a.xy"}, r.Narrow("a.xy"))
	require.Empty(t, r.Narrow("c"))
	require.Empty(t, confinedTo(locks.Scope{}).Narrow(""))
	require.Equal(t, []string{"c"}, confinedTo(nil).Narrow("c"))
}

func TestAWildcardCannotReachBeyondAPrefix(t *testing.T) {
	r := confinedTo(locks.Scope{"a.", "b.*"})
	for pattern, allowed := range map[string]bool{"a.x": true, "a.>": true, "*.x": false, ">": false, "b.*": false} {
		require.Equal(t, allowed, r.AllowsPattern(pattern), pattern)
	}
}
