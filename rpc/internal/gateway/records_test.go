package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestNarrowCoversEachNameOnce(t *testing.T) {
	scope := locks.Scope{"b.", "a.x", "a.", "ab"}
	require.Equal(t, []string{"a.", "ab", "b."}, narrow(scope, ""))
	require.Equal(t, []string{"a.", "ab"}, narrow(scope, "a"))
	require.Equal(t, []string{"a.xy"}, narrow(scope, "a.xy"))
	require.Empty(t, narrow(scope, "c"))
	require.Empty(t, narrow(locks.Scope{}, ""))
	require.Equal(t, []string{"c"}, narrow(nil, "c"))
}
