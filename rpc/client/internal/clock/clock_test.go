package clock

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// fakeMachine returns a machine, and a function that wakes it from a suspend.
func fakeMachine() (*Machine, func(time.Duration)) {
	var total atomic.Int64
	m := NewMachine(func() time.Duration { return time.Duration(total.Load()) })
	return m, func(d time.Duration) { total.Add(int64(d)) }
}

func TestAJumpOfTheWallClockIsTheCueToCountASuspend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, suspend := fakeMachine()
		suspend(time.Minute)
		var k Clock
		k.Start(m)
		suspend(time.Hour)
		require.Zero(t, k.Since(0))

		k.skew.Add(-int64(time.Second)) // the size of the jump does not matter
		require.Equal(t, time.Hour, k.Since(0))
		require.True(t, k.Time(k.Now()).Equal(time.Now()))
	})
}

func TestOnePollServesAllClocksUntilTheLastLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, suspend := fakeMachine()
		subscribe := func() (told *atomic.Int32, leave context.CancelFunc) {
			k, told := new(Clock), new(atomic.Int32)
			k.Start(m)
			ctx, leave := context.WithCancel(t.Context())
			k.OnSuspend(ctx, func() { told.Add(1) })
			return told, leave
		}
		first, firstLeaves := subscribe()
		second, secondLeaves := subscribe()
		firstLeaves()
		suspend(time.Hour)
		time.Sleep(3 * pollInterval)
		require.EqualValues(t, 0, first.Load())
		require.EqualValues(t, 1, second.Load())

		secondLeaves()
		synctest.Wait()
		require.Nil(t, m.timer)
	})
}
