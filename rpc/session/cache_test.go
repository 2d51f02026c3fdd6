package session

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

const cached = locks.Cached | locks.Provisional

func cachedGrant(token uint64, claim locks.Handle) locks.Result {
	r := grant(token, claim)
	r.Cached = true
	return r
}

// want submits an acquire, whether or not that sends anything.
func (s *stage) want(name string, flags locks.Flags, wait time.Duration) *call {
	return s.submit(Call{Request: locks.Request{Op: locks.OpAcquire, Flags: flags, Names: []string{name}, Wait: wait}, Makes: new(Hold)})
}

// keeps requires that a release is done at once, and sends nothing.
func (s *stage) keeps(h *Hold) {
	s.Helper()
	require.True(s, s.submit(*h.release(0)).done)
	require.Zero(s, s.Outgoing())
}

// idleHold leaves token 7, with handle 70, idle in the cache.
func (s *stage) idleHold(flags locks.Flags) locks.RequestID {
	h, id := s.hold(cached|flags, cachedGrant(7, 70))
	s.keeps(h)
	return id
}

// enters requires that the cache answers an acquire of "k".
func (s *stage) enters(flags locks.Flags) *Hold {
	s.Helper()
	c := s.want("k", cached|flags, locks.WaitForever)
	require.True(s, c.done)
	require.Equal(s, locks.Granted, c.Result.Status)
	require.Zero(s, s.Outgoing())
	return c.Makes
}

func (s *stage) recall(id locks.RequestID) {
	s.reply(id, locks.Result{Status: locks.Recalled, Claim: 70})
}

// sends requires that these acquires are the next verbs.
func (s *stage) sends(calls ...*call) {
	s.Helper()
	for _, c := range calls {
		require.Equal(s, c.Request.ID, s.next(locks.OpAcquire).ID)
	}
}

func TestEachUseOfACachedClaimIsAHoldOfItsOwn(t *testing.T) {
	s := newStage(t)
	id := s.idleHold(0)
	require.Empty(t, s.Holds())
	first := s.enters(0)
	s.keeps(first)
	second := s.enters(0)

	require.False(t, s.Check(first, s.now))
	require.True(t, s.Check(second, s.now))
	require.EqualValues(t, 7, second.Token())
	s.reply(id, locks.Result{Status: locks.Lost})
	require.False(t, s.Check(second, s.now))
	ending, _ := first.Ending()
	require.Equal(t, Released, ending)
	require.False(t, s.Caching())
	s.settled(0)
}

func TestARecallReleasesAnIdleClaim(t *testing.T) {
	s := newStage(t)
	s.OnLost = func(*Hold) { t.Error("no caller has lost anything") }
	s.recall(s.idleHold(0))
	s.releases(70)
	s.settled(0)
	s.reply(s.idleHold(0), locks.Result{Status: locks.Lost})
	s.settled(0)
}

func TestARecallSendsTheWaitersToTheLeader(t *testing.T) {
	s := newStage(t)
	h, id := s.hold(cached, cachedGrant(7, 70))
	first, second := s.want("k", cached, locks.WaitForever), s.want("k", cached, locks.WaitForever)
	require.Zero(t, s.Outgoing())

	s.recall(id)
	s.sends(first, second)
	require.EqualValues(t, 70, s.next(locks.OpInUse).Claim)
	require.True(t, s.Check(h, s.now))
	s.submit(*h.release(0))
	s.releases(70)
	require.False(t, first.done)
}

func TestARecallMayOvertakeItsGrant(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(cached, 0)
	s.recall(id)
	require.EqualValues(t, 70, s.next(locks.OpInUse).Claim)
	s.reply(id, cachedGrant(7, 70))
	s.submit(*c.Makes.release(0))
	s.releases(70)
	s.settled(0)
}

func TestWaitersInTheCacheAreServedInOrder(t *testing.T) {
	s := newStage(t)
	head, id := s.ask(cached, locks.WaitForever)
	first, gone, last := s.want("k", cached, time.Hour), s.want("k", cached, time.Hour), s.want("k", cached, locks.WaitForever)
	s.AbandonAt(&gone.Call, s.now)
	s.reply(id, cachedGrant(7, 70))
	require.Equal(t, locks.Busy, s.want("k", cached, 0).Result.Status)

	s.keeps(head.Makes)
	require.True(t, first.done && !last.done)
	s.keeps(first.Makes)
	require.True(t, s.Check(last.Makes, s.now))
	require.Empty(t, s.cache.timed)
	s.settled(1)
}

func TestAnyOtherAcquireGoesBehindTheWaitersAndAheadOfLaterOnes(t *testing.T) {
	for name, flags := range map[string]locks.Flags{
		"uncached": 0, "shared": locks.Shared, "cached and shared": cached | locks.Shared, "shown its place": locks.Cached,
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			h, _ := s.hold(cached, cachedGrant(7, 70))
			earlier := s.want("k", cached, locks.WaitForever)
			other := s.want("k", flags, locks.WaitForever)
			s.sends(earlier, other)
			s.submit(*h.release(0))
			s.releases(70)
			require.False(t, s.want("k", cached, locks.WaitForever).done)
		})
	}
}

func TestAnUncachedAcquireFollowsTheReleaseOfAnIdleClaim(t *testing.T) {
	s := newStage(t)
	s.idleHold(0)
	c := s.want("k", 0, 0)
	s.releases(70)
	s.sends(c)
}

func TestReadersThatOverlapEachKeepAClaim(t *testing.T) {
	s := newStage(t)
	first, id := s.hold(cached|locks.Shared, cachedGrant(7, 70))
	second, _ := s.hold(cached|locks.Shared, cachedGrant(8, 80))
	s.keeps(first)
	s.keeps(second)
	s.hold(locks.Shared, grant(9, 90))
	require.EqualValues(t, 8, s.enters(locks.Shared).Token())

	s.recall(id)
	s.releases(70)
	require.False(t, s.Caching())
}

func TestAWaitInTheCacheEndsOnTime(t *testing.T) {
	s := newStage(t)
	var due Instant
	s.OnDue = func(at Instant) { due = at }
	s.hold(cached, cachedGrant(7, 70))
	long, short := s.want("k", cached, time.Second), s.want("k", cached, ms)
	require.Equal(t, s.now+Instant(ms), due)

	s.pass(ms)
	s.Tend(s.now)
	require.Equal(t, locks.Busy, short.Result.Status)
	require.False(t, long.done)
	require.Equal(t, s.now+Instant(999*ms), due)
}

func TestAWaiterTakesThePlaceOfAnAcquireThatIsGivenUp(t *testing.T) {
	s := newStage(t)
	head, _ := s.ask(cached, locks.WaitForever)
	s.want("k", cached, time.Second)
	s.pass(300 * ms)
	s.AbandonAt(&head.Call, s.now)
	require.Equal(t, 700*ms, s.next(locks.OpAcquire).Wait)
}

func TestOnlyTheLeaderRefusesAWaiterBehindAnUnansweredAcquire(t *testing.T) {
	s := newStage(t)
	s.ask(cached, locks.WaitForever)
	c := s.want("k", cached, ms)
	s.pass(ms)
	s.Tend(s.now)
	require.Zero(t, s.next(locks.OpAcquire).Wait)
	require.False(t, c.done)
}

func TestALeaderThatCannotRecallGetsEverythingBack(t *testing.T) {
	s := newStage(t)
	s.failOver(s.idleHold(0), grant(7, 71))
	s.releases(71)

	c, id := s.ask(cached, locks.WaitForever)
	behind := s.want("k", cached, locks.WaitForever)
	s.reply(id, grant(8, 80))
	s.sends(behind)
	s.submit(*c.Makes.release(0))
	s.releases(80)
}

func TestACachedClaimIsResumed(t *testing.T) {
	s := newStage(t)
	id := s.idleHold(0)
	s.Detached(s.now)
	h := s.enters(0)
	resume := s.attach(id)
	s.reply(id, cachedGrant(7, 71))
	s.resume(resume)
	s.keeps(h)
	s.recall(id)
	s.releases(71)
}

func TestAClientThatWasFrozenDoesNotEnterADeadClaim(t *testing.T) {
	s := newStage(t)
	s.idleHold(0)
	s.pass(sessionTTL)
	c := s.want("k", cached, 0)
	s.releases(70)
	s.sends(c)
	require.False(t, c.done)
}

func TestAnUncommittedClaimServesOnlyFastCallsFarFromItsCap(t *testing.T) {
	idleFast := func(t *testing.T) *stage {
		s := newStage(t)
		c, id := s.ask(cached|locks.Fast, 0)
		s.replyFast(id, cachedGrant(7, 70), lease)
		s.keeps(c.Makes)
		return s
	}
	misses := func(s *stage, flags locks.Flags) {
		c := s.want("k", cached|flags, locks.WaitForever)
		s.releases(70)
		s.sends(c)
	}
	t.Run("durable", func(t *testing.T) { misses(idleFast(t), 0) })
	t.Run("near the cap", func(t *testing.T) {
		s := idleFast(t)
		s.pass(lease * 2 / 3)
		misses(s, locks.Fast)
	})
	t.Run("the cap binds a later use", func(t *testing.T) {
		s := idleFast(t)
		require.False(t, s.Check(s.enters(locks.Fast), s.within(lease)))
	})
	t.Run("the commit reaches a later use", func(t *testing.T) {
		s := idleFast(t)
		h := s.enters(locks.Fast)
		other, _ := s.hold(0, grant(8, 80))
		require.True(t, h.Durable() && other.Durable())
	})
	t.Run("a durable waiter", func(t *testing.T) {
		s := idleFast(t)
		h, waiter := s.enters(locks.Fast), s.want("k", cached, locks.WaitForever)
		s.submit(*h.release(0))
		s.sends(waiter)
		s.releases(70)
	})
}

func TestAClaimIsNotKeptPastAnUnfinishedCall(t *testing.T) {
	s := newStage(t)
	h, _ := s.hold(cached, cachedGrant(7, 70))
	store := Call{Request: locks.Request{Op: locks.OpStore}, On: h}
	s.submit(store)
	s.reply(s.next(locks.OpStore).ID, locks.Result{})
	s.keeps(h)

	store.On = s.enters(0)
	s.submit(store)
	s.next(locks.OpStore)
	s.submit(*store.On.release(0))
	s.releases(70)
}

func TestAValueIsKeptUntilItIsWritten(t *testing.T) {
	s := newStage(t)
	r := cachedGrant(7, 70)
	r.Data, r.Version = "old", 5
	h, _ := s.hold(cached|locks.WithValue, r)
	s.keeps(h)
	c := s.want("k", cached|locks.WithValue, 0)
	require.Equal(t, "old", c.Result.Data)

	s.submit(Call{Request: locks.Request{Op: locks.OpStore}, On: c.Makes})
	s.reply(s.next(locks.OpStore).ID, locks.Result{})
	s.submit(*c.Makes.release(0))
	s.releases(70)
}

func TestAnIdleClaimGoesBack(t *testing.T) {
	s := newStage(t)
	var due Instant
	s.OnDue = func(at Instant) { due = at }
	s.idleHold(0)
	s.pass(time.Second)
	s.keeps(s.enters(0))
	lastUse := s.now

	s.Tend(due)
	require.Zero(t, s.Outgoing())
	require.Equal(t, lastUse+idleLife, due)
	s.Tend(due)
	s.releases(70)
	require.False(t, s.Caching())
}

func TestTheCacheIsBounded(t *testing.T) {
	for name, bound := range map[string]struct{ entries, bytes int }{"count": {maxIdle, 0}, "bytes": {15, 1 << 20}} {
		t.Run(name, func(t *testing.T) {
			s, data := newStage(t), strings.Repeat("x", bound.bytes)
			for i := range bound.entries + 1 {
				require.Zero(t, s.Outgoing())
				c, r := s.want(strconv.Itoa(i), cached, 0), cachedGrant(uint64(i+1), locks.Handle(i+1))
				s.Take(nil)
				r.Data = data
				s.reply(c.Request.ID, r)
				s.submit(*c.Makes.release(0))
			}
			s.releases(1)
			s.settled(bound.entries)
		})
	}
}

func TestANameThatKeepsMovingIsNotCachedForAWhile(t *testing.T) {
	s := newStage(t)
	move := func(reuses int) {
		c, id := s.ask(cached, 0)
		require.True(t, c.Request.Flags.Has(locks.Cached))
		s.reply(id, cachedGrant(7, 70))
		s.keeps(c.Makes)
		for range reuses {
			s.keeps(s.enters(0))
		}
		s.recall(id)
		s.releases(70)
	}
	for range 3 {
		for range maxMoves - 1 {
			move(0)
		}
		move(1)
	}
	for range maxMoves {
		move(0)
	}
	c, id := s.ask(cached, 0)
	require.False(t, c.Request.Flags.Has(locks.Cached))
	s.reply(id, locks.Result{Status: locks.Busy})
	s.pass(time.Duration(movePause))
	move(1)
}

func TestWaitersInTheCacheOutliveASessionAndNotTheClient(t *testing.T) {
	s := newStage(t)
	s.hold(cached, cachedGrant(7, 70))
	first := s.want("k", cached, locks.WaitForever)
	s.Detached(s.now)
	s.End(SessionExpired, "")
	s.resume(s.attach())
	s.sends(first)

	second := s.want("k", cached, locks.WaitForever)
	s.Shutdown()
	require.Equal(t, []Ending{Closed, Closed}, []Ending{first.Failure, second.Failure})
	require.Zero(t, s.Outgoing())
}
