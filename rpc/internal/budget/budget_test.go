package budget

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestASpentBudgetRefusesOnlyLargeRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New()
		all, other := b.Share(), b.Share()
		require.NoError(t, all.Grow(2*Size), "a request larger than the budget would never run")

		began := time.Now()
		require.NoError(t, other.Grow(free))
		require.ErrorIs(t, other.TryGrow(1), ErrSpent)
		require.Zero(t, time.Since(began))
		require.ErrorIs(t, other.Grow(1), ErrSpent)
		require.Equal(t, maxWait, time.Since(began))

		time.AfterFunc(maxWait/2, all.Release)
		require.NoError(t, other.Grow(Size))
		synctest.Wait() // a share is for one goroutine at a time
		other.Release()
		require.NoError(t, all.TryGrow(Size))
	})
}
