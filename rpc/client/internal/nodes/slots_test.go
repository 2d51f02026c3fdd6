package nodes

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestHandshakesTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s slots
		busy, began := target{"a:1", forSession}, time.Now()
		var releases []func()
		take := func(at target) {
			release, err := s.acquire(t.Context(), at)
			require.NoError(t, err)
			releases = append(releases, release)
		}
		for range forSession.slots() {
			take(busy)
		}
		take(target{"b:1", forSession})
		take(target{"a:1", forQueuePair})
		take(target{"a:1", forReads})
		take(target{"a:1", forStandby})
		require.Zero(t, time.Since(began), "other targets have slots of their own")
		require.False(t, s.queued("a:1"))

		ctx, cancel := context.WithCancel(t.Context())
		gaveUp := make(chan error)
		go func() {
			_, err := s.acquire(ctx, busy)
			gaveUp <- err
		}()
		synctest.Wait()
		require.True(t, s.queued("a:1"))
		cancel()
		require.ErrorIs(t, <-gaveUp, context.Canceled)

		releases[0]()
		take(busy)
		require.Zero(t, time.Since(began), "a finished handshake makes room at once")
		take(busy)
		require.Equal(t, slotHold, time.Since(began), "one that gets no answer makes room in the end")

		for _, release := range releases {
			release()
		}
		synctest.Wait()
		require.Empty(t, s.byTarget)
	})
}
