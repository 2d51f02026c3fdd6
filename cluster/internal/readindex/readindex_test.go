package readindex

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

// scripted is a Reader whose batches last until the test ends them.
type scripted struct {
	*Reader
	begun   chan struct{} // has a value for each batch that has begun
	results chan error
}

const testEpoch fsm.Epoch = 7

func withReader(t *testing.T, test func(*testing.T, scripted)) {
	synctest.Test(t, func(t *testing.T) {
		r, start := scripted{begun: make(chan struct{}, 10), results: make(chan error)}, time.Now()
		defer close(r.results)
		r.Reader = NewReader(t.Context(), func() (fsm.Epoch, error) {
			r.begun <- struct{}{}
			return testEpoch, <-r.results
		}, func() term.Instant { return term.Instant(time.Since(start)) })
		test(t, r)
	})
}

// read starts a call that counts as so many reads.
func (r scripted) read(reads int) <-chan error {
	done := make(chan error, 1)
	go func() { done <- r.Wait(context.Background(), reads) }()
	synctest.Wait()
	return done
}

func (r scripted) endBatch(err error) {
	r.results <- err
	synctest.Wait()
}

func (r scripted) batches() int {
	synctest.Wait()
	return len(r.begun)
}

func (r scripted) fresh(allowance time.Duration) bool {
	_, fresh := r.FreshWithin(allowance)
	return fresh
}

func TestAReadNeverJoinsABatchThatHasBegun(t *testing.T) {
	withReader(t, func(t *testing.T, r scripted) {
		first, second, third := r.read(1), r.read(1), r.read(1)
		require.Equal(t, 1, r.batches(), "one runs at a time")
		r.endBatch(nil)
		require.NoError(t, <-first)
		require.Empty(t, second, "it has a read index that may predate it")

		failed := errors.New("no leader")
		r.endBatch(failed)
		require.Equal(t, []error{failed, failed}, []error{<-second, <-third})
		require.Equal(t, 2, r.batches())
	})
}

func TestAReadThatGivesUpLeavesItsBatchToTheOthers(t *testing.T) {
	withReader(t, func(t *testing.T, r scripted) {
		r.read(1)
		patient := r.read(1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, r.Wait(ctx, 1), context.DeadlineExceeded)
		r.endBatch(nil)
		r.endBatch(nil)
		require.NoError(t, <-patient)
	})
}

func TestStalenessCountsFromTheStartOfABatchAndAllowsForDrift(t *testing.T) {
	withReader(t, func(t *testing.T, r scripted) {
		require.False(t, r.fresh(time.Hour), "no batch has ended")
		r.read(1)
		time.Sleep(600 * time.Millisecond)
		r.endBatch(nil)
		time.Sleep(40 * time.Millisecond)

		const bound = 650 * time.Millisecond // 640, and a 64th of that
		require.False(t, r.fresh(bound))
		epoch, fresh := r.FreshWithin(bound + 1)
		require.True(t, fresh)
		require.Equal(t, testEpoch, epoch)
	})
}

func TestAnExactReadIsNeverFresh(t *testing.T) {
	withReader(t, func(t *testing.T, r scripted) {
		r.read(1)
		r.endBatch(nil)
		require.True(t, r.fresh(1))
		require.False(t, r.fresh(0))
	})
}

func TestFreshnessIsRenewedAheadOfNeedAndOnlyBySuccess(t *testing.T) {
	withReader(t, func(t *testing.T, r scripted) {
		r.read(1)
		r.endBatch(nil)
		time.Sleep(time.Second / 2)
		require.True(t, r.fresh(time.Second))
		require.Equal(t, 1, r.batches())

		time.Sleep(time.Nanosecond)
		require.True(t, r.fresh(time.Second))
		require.Equal(t, 2, r.batches())
		require.True(t, r.fresh(time.Second))
		r.endBatch(errors.New("no leader"))
		require.Equal(t, 2, r.batches(), "one renewal at a time")
		time.Sleep(time.Second / 2)
		require.False(t, r.fresh(time.Second))
	})
}

func TestABatchWaitsForTheReadersOfALargeOneToReturn(t *testing.T) {
	for name, c := range map[string]struct {
		answered, returned int
		wait               time.Duration
	}{
		"few were answered": {gatherFrom - 1, 0, 0},
		"all return":        {gatherFrom, gatherFrom, 0},
		"one stays away":    {gatherFrom, gatherFrom - 1, maxGather},
	} {
		t.Run(name, func(t *testing.T) {
			withReader(t, func(t *testing.T, r scripted) {
				r.read(c.answered)
				r.read(1)
				r.endBatch(nil)
				for range c.returned {
					require.Equal(t, 1, r.batches())
					r.read(1)
				}
				ended := time.Now()
				r.endBatch(nil)
				require.Equal(t, c.wait, time.Since(ended))
				time.Sleep(time.Second)
				require.Equal(t, 2, r.batches())
			})
		})
	}
}
