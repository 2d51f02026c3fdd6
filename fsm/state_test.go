package fsm

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func hold(name string, token locks.Token) *locks.ClaimRecord {
	return &locks.ClaimRecord{Name: name, Token: token, Keys: 1}
}

func TestBatchesApplyOnlyInSequence(t *testing.T) {
	for _, c := range []struct {
		name            string
		last, after, at Position
		accepted        bool
	}{
		{"the first", Position{}, Position{}, Position{1, 1}, true},
		{"the next", Position{1, 2}, Position{1, 2}, Position{1, 3}, true},
		{"a new epoch", Position{1, 2}, Position{1, 2}, Position{2, 1}, true},
		{"epoch zero", Position{}, Position{}, Position{0, 1}, false},
		{"a repeat", Position{1, 2}, Position{1, 1}, Position{1, 2}, false},
		{"after a lost batch", Position{1, 2}, Position{1, 3}, Position{1, 4}, false},
		{"a gap", Position{1, 2}, Position{1, 2}, Position{1, 4}, false},
		{"an epoch from a stale view", Position{1, 2}, Position{1, 1}, Position{2, 1}, false},
		{"an epoch without its start", Position{1, 2}, Position{1, 2}, Position{2, 2}, false},
		{"a skipped epoch", Position{1, 2}, Position{1, 2}, Position{3, 1}, false},
		{"a deposed leader's", Position{2, 1}, Position{1, 2}, Position{1, 3}, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := New()
			s.live.Position = c.last
			before := s.Summary()
			err := s.Apply((&Batch{Head: Head{Position: c.at, Time: 1}, After: c.after, Put: everyKind()}).Encode())
			if c.accepted {
				require.NoError(t, err)
				require.Equal(t, c.at, s.Summary().Position)
				require.True(t, c.last.Before(c.at) && !c.at.Before(c.last) && !c.at.Before(c.at))
			} else {
				require.ErrorIs(t, err, ErrRefused)
				require.Equal(t, before, s.Summary())
			}
		})
	}
}

func TestDeletesApplyBeforePuts(t *testing.T) {
	s, value := filled(t), &locks.ValueRecord{Name: "value", Data: "new"}
	change(t, s, []locks.Key{value.Key()}, value)
	got, err := s.View().Get(value.Key())
	require.NoError(t, err)
	require.Equal(t, value, got)
}

func TestTotalsDependOnContentAndNotOnHistory(t *testing.T) {
	direct, roundabout := filled(t), New()
	backwards := everyKind()
	slices.Reverse(backwards)
	change(t, roundabout, nil, hold("extra", 1), &locks.SessionRecord{ID: 1, Secret: "replaced"})
	change(t, roundabout, []locks.Key{hold("extra", 1).Key()}, backwards...)
	want, got := direct.Summary(), roundabout.Summary()
	got.Head = want.Head
	require.Equal(t, want, got)
	require.Equal(t, []int{1, 1, 1}, []int{got.Sessions, got.Holds, got.Waiters})

	change(t, roundabout, nil, &locks.RankRecord{Name: "rank", Rank: 27})
	require.NotEqual(t, want.Digest, roundabout.Summary().Digest)

	var keys []locks.Key
	for _, record := range backwards {
		keys = append(keys, record.Key())
	}
	change(t, direct, keys)
	require.Equal(t, Summary{Head: direct.Summary().Head}, direct.Summary())
	require.Less(t, len(snapshotOf(t, direct.View())), 64)
}

func TestCheck(t *testing.T) {
	s := filled(t)
	require.Equal(t, Held, s.Check("jobs.backup", 1<<40))
	require.Equal(t, NotHeld, s.Check("jobs.backup", 11), "a place in the queue is no token")
	require.Equal(t, NotHeld, s.Check("jobs", 1<<40))
	require.Equal(t, NotHeld, s.Check("jobs.backup"+strings.Repeat("x", 1<<16), 1<<40))
	require.Equal(t, NotHeld, s.Check("jobs.backup", 1<<41))
	require.Equal(t, TooNew, s.Check("jobs.backup", 1<<41+1))
}

func TestFromYieldsOneKindInKeyOrder(t *testing.T) {
	s := filled(t)
	change(t, s, nil, hold("b", 300), hold("b", 2), hold("a.x", 9), hold("b.x", 1), hold("a", 5))
	v := s.View()
	want := []locks.Record{hold("b", 2), hold("b", 300), hold("b.x", 1), everyKind()[1]}
	require.Equal(t, want, collect(t, v.From(locks.Key{Kind: locks.KindHold, Name: "b"})))
	require.Equal(t, want[1:], collect(t, v.From(locks.Key{Kind: locks.KindHold, Name: "b", N: 3})))
	missing, err := v.Get(hold("b", 3).Key())
	require.NoError(t, err)
	require.Nil(t, missing)
}

// Each batch moves one hold, so a view with any other number of them is torn.
func TestViewsDoNotChange(t *testing.T) {
	const holds = 500
	s := New()
	for i := range holds {
		change(t, s, nil, hold(strconv.Itoa(i), 1))
	}
	first := s.View()
	before := snapshotOf(t, first)
	var readers sync.WaitGroup
	for i := range holds {
		if i%50 == 0 {
			readers.Go(func() {
				n := 0
				for _, err := range s.View().Origin().From(locks.Key{}) {
					assert.NoError(t, err)
					n++
				}
				assert.Equal(t, holds, n)
			})
		}
		change(t, s, []locks.Key{hold(strconv.Itoa(i), 1).Key()}, hold("moved", locks.Token(i)))
	}
	readers.Wait()
	require.NoError(t, s.Restore(strings.NewReader(string(snapshotOf(t, New().View())))))
	require.Equal(t, before, snapshotOf(t, first))
}

func TestAStaleReaderCannotRuleOutATokenThatANewEpochHasPassed(t *testing.T) {
	s := filled(t)
	old, uncommitted := s.Summary().Position.Epoch, s.Summary().Counter.Last+1
	require.Equal(t, NotHeld, s.CheckStale("jobs.backup", 1, old))
	require.Equal(t, TooNew, s.CheckStale("jobs.backup", uncommitted, old))

	b := following(s)
	b.Position, b.Counter.Last = Position{old + 1, 1}, b.Counter.Ceiling
	require.NoError(t, s.Apply(b.Encode()))
	require.Equal(t, TooNew, s.CheckStale("jobs.backup", uncommitted, old))
	require.Equal(t, Held, s.CheckStale("jobs.backup", 1<<40, old))
	require.Equal(t, NotHeld, s.CheckStale("jobs.backup", uncommitted, old+1))
}
