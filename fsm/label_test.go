package fsm

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestALabelOnManyNamesIsStoredOnceAndReadWithEach(t *testing.T) {
	const names = 100
	var claims []locks.Record // in key order
	for i := range names {
		for _, token := range []locks.Token{1, 2} {
			label := strings.Repeat(fmt.Sprint(token), 4000)
			claims = append(claims, &locks.ClaimRecord{Name: fmt.Sprintf("k%03d", i), Token: token, Keys: names, Label: label})
		}
	}
	// A claim's records are consecutive in a batch, in the order of its request.
	put := slices.Clone(claims)
	slices.Reverse(put)
	slices.SortStableFunc(put, func(a, b locks.Record) int { return int(a.Key().N) - int(b.Key().N) })

	s := New()
	b := following(s)
	b.Put = put
	require.Greater(t, len(b.Encode()), 2*names*4000, "a released node needs the label in each record")
	b.ShareLabels = true
	require.Less(t, len(b.Encode()), 4*4000)

	require.NoError(t, s.Apply(b.Encode()))
	require.Equal(t, claims, recordsOf(t, s.View()))
	require.Equal(t, claims, recordsOf(t, restored(t, snapshotOf(t, s.View())).View()))
	last, err := s.View().Get(claims[len(claims)-1].Key())
	require.NoError(t, err)
	require.Equal(t, claims[len(claims)-1], last)
}
