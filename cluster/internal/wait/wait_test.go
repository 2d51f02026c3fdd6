package wait

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAFireWakesAllWhoWaitAndNobodyLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Signal
		s.Fire()
		began, first, second := time.Now(), s.Next(), s.Next()
		time.AfterFunc(time.Second, s.Fire)
		for _, woken := range []<-chan struct{}{first, second} {
			<-woken
			require.Equal(t, time.Second, time.Since(began))
		}
		Sleep(t.Context(), time.Second, s.Next())
		require.Equal(t, 2*time.Second, time.Since(began))
	})
}

func TestUntilMissesNoChangeThatComesWhileItLooks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var s Signal
		var changed bool
		require.NoError(t, s.Until(ctx, func() bool {
			seen := changed
			changed = true
			s.Fire()
			return seen
		}))
		require.ErrorIs(t, s.Until(ctx, func() bool { return false }), context.DeadlineExceeded)
	})
}

func TestSleepReportsWhetherItsContextIsLive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began, early := time.Now(), make(chan struct{})
		close(early)
		require.True(t, Sleep(ctx, time.Hour, early))
		require.True(t, Sleep(ctx, time.Second, nil))
		require.Equal(t, time.Second, time.Since(began))
		require.False(t, Sleep(ctx, time.Hour, nil))
		require.Equal(t, time.Minute, time.Since(began))
		require.False(t, Sleep(ctx, 0, early))
	})
}
