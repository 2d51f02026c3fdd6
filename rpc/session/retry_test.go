package session

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestAcquireWhoseReplyWasLostGetsItsGrant(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(0, 0)
	s.failOver(id, grant(7, 70))
	require.True(t, c.done)
	require.EqualValues(t, 7, c.Makes.Token())
	s.settled(1)
}

func TestAcquireThatNeverArrivedIsSentAgainWithTheWaitThatIsLeft(t *testing.T) {
	s := newStage(t)
	_, id := s.ask(0, time.Second)
	s.pass(300 * ms)
	s.failOver(id, notHeld)
	again := s.next(locks.OpAcquire)
	require.Greater(t, again.ID, id)
	require.Equal(t, 700*ms, again.Wait)
}

func TestHandleIsUsedUntilItIsStale(t *testing.T) {
	s := newStage(t)
	_, id := s.ask(0, 0)
	s.reply(id, locks.Result{Status: locks.Busy, Lock: 5})

	c := s.submit(Call{Request: locks.Request{Op: locks.OpAcquire, Names: []string{"k"}}, Makes: new(Hold)})
	r := s.next(locks.OpAcquire)
	require.EqualValues(t, 5, r.Lock)
	s.reply(r.ID, locks.Result{Status: locks.StaleHandle})
	require.False(t, c.done)
	require.Equal(t, []string{"k"}, s.next(locks.OpAcquire).Names)
}

func TestHandleIsNotReopenedAfterItsClose(t *testing.T) {
	s := newStage(t)
	s.submit(Call{Request: locks.Request{Op: locks.OpOpen, Names: []string{"k"}}})
	s.reply(s.next(locks.OpOpen).ID, locks.Result{Lock: 5})
	s.Detached(s.now)
	s.submit(Call{Request: locks.Request{Op: locks.OpClose, Names: []string{"k"}}})

	s.resume(s.attach())
	s.reply(s.next(locks.OpOpen).ID, locks.Result{Lock: 6})
	s.reply(s.next(locks.OpClose).ID, locks.Result{})
	require.Empty(t, s.opened)
}

func TestReleaseEndsTheHoldAtOnceAndItsRetrySucceeds(t *testing.T) {
	s := newStage(t)
	h, id := s.hold(0, grant(7, 70))
	c := s.submit(Call{Request: locks.Request{Op: locks.OpRelease}, On: h})
	require.False(t, s.Check(h, s.now))

	s.failOver(id, notHeld)
	s.reply(s.next(locks.OpRelease).ID, notHeld)
	require.Equal(t, locks.OK, c.Result.Status)
	s.settled(0)
}

func TestReplaceAndUnlockLetsGoWhateverItsAnswer(t *testing.T) {
	for key, status := range map[string]locks.Status{"": locks.Mismatch, "used before": locks.OK} {
		s := newStage(t)
		h, _ := s.hold(0, grant(7, 70))
		c := s.submit(Call{Request: locks.Request{Op: locks.OpStore, Flags: locks.Unlock, Key: key}, On: h})
		s.reply(s.next(locks.OpStore).ID, locks.Result{Status: status})
		require.Equal(t, status, c.Result.Status)
		s.releases(70)
		s.settled(0)
	}
}

func (s *stage) add() *call {
	return s.submit(Call{Request: locks.Request{Op: locks.OpAdd, Names: []string{"n"}}})
}

func TestRecordedCallKeepsItsIDAndItsRecord(t *testing.T) {
	s := newStage(t)
	s.add()
	s.add()
	first, second := s.next(locks.OpAdd), s.next(locks.OpAdd)
	s.reply(second.ID, locks.Result{})
	require.Less(t, s.Acked(), first.ID)

	s.Detached(s.now)
	s.resume(s.attach())
	again := s.next(locks.OpAdd)
	require.Equal(t, first.ID, again.ID)
	require.Less(t, again.Acked, first.ID)
	s.reply(again.ID, locks.Result{})
	require.GreaterOrEqual(t, s.Acked(), second.ID)
	s.settled(0)
}

func TestSignalIsNeverSentTwice(t *testing.T) {
	s := newStage(t)
	c := s.submit(Call{Request: locks.Request{Op: locks.OpEmit, Names: []string{"news"}}})
	s.Detached(s.now)
	require.Equal(t, Unavailable, c.Failure)
	s.resume(s.attach())
	s.settled(0)
}

func TestCancelledAcquireLeavesNothing(t *testing.T) {
	stories := map[string]func(*stage, *call, locks.RequestID){
		"in the queue": func(s *stage, c *call, id locks.RequestID) {
			s.reply(id, queued(70))
			s.Abandon(&c.Call)
		},
		"as the grant crosses it": func(s *stage, c *call, id locks.RequestID) {
			s.reply(id, queued(70))
			s.Abandon(&c.Call)
			s.reply(id, grant(7, 70))
		},
		"before its grant": func(s *stage, c *call, id locks.RequestID) {
			s.Abandon(&c.Call)
			s.reply(id, grant(7, 70))
		},
		"before a failover": func(s *stage, c *call, id locks.RequestID) {
			s.Abandon(&c.Call)
			s.failOver(id, queued(70))
		},
		"with its release lost": func(s *stage, c *call, id locks.RequestID) {
			s.reply(id, queued(69))
			s.Abandon(&c.Call)
			s.failOver(id, queued(70))
		},
	}
	for name, story := range stories {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			c, id := s.ask(0, locks.WaitForever)
			story(s, c, id)
			s.releases(70)
			s.settled(0)
			require.False(t, c.done)
		})
	}
}

func TestCancelledAcquireIsNotSentAgain(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(0, locks.WaitForever)
	s.Abandon(&c.Call)
	s.failOver(id, notHeld)
	s.settled(0)
}

func TestGivingUpSparesWaitersAndCarriesReleasesThrough(t *testing.T) {
	s := newStage(t)
	h, held := s.hold(0, grant(7, 70))
	waiter, waiting := s.ask(0, locks.WaitForever)
	s.Detached(s.now)
	add, release := s.add(), s.submit(Call{Request: locks.Request{Op: locks.OpRelease}, On: h})
	s.GiveUp(s.now, s.now)
	require.Equal(t, Unavailable, add.Failure)
	require.Equal(t, Unavailable, release.Failure)
	require.False(t, waiter.done)

	resume := s.attach(held, waiting)
	s.reply(held, grant(7, 71))
	s.reply(waiting, queued(72))
	s.resume(resume)
	s.releases(71)
	s.reply(waiting, grant(8, 72))
	require.True(t, waiter.done)
	s.settled(1)
}

func TestExpiredSessionEndsWhatALeaderHasSeen(t *testing.T) {
	s := newStage(t)
	h, _ := s.hold(0, grant(7, 70))
	waiter, _ := s.ask(0, locks.WaitForever)
	sent := s.add()
	s.reply(0, locks.Result{Status: locks.SessionExpired})
	require.True(t, s.Expired())
	s.Detached(s.now)
	unsent := s.add()
	s.End(SessionExpired, "")

	ending, _ := h.Ending()
	require.Equal(t, []Ending{SessionExpired, SessionExpired, SessionExpired}, []Ending{ending, waiter.Failure, sent.Failure})
	s.resume(s.attach())
	s.reply(s.next(locks.OpAdd).ID, locks.Result{})
	require.True(t, unsent.done)
	s.settled(0)
}

func TestALongResumeListsEveryClaimOnceAndThenEnds(t *testing.T) {
	s := newStage(t)
	var ids []locks.RequestID
	for i := range uint64(2*listStep + 1) {
		_, id := s.hold(0, grant(i+1, locks.Handle(i+1)))
		ids = append(ids, id)
	}
	s.Detached(s.now)
	s.attach(ids...)
	require.Zero(t, s.Outgoing())
}

// A leader of the first release keeps refusals under their keys.
func TestARepeatedRefusalOrphansNoHold(t *testing.T) {
	s := newStage(t)
	h, _ := s.hold(0, grant(7, 70))
	s.submit(Call{Request: locks.Request{Op: locks.OpStore, Key: "used before"}, On: h})
	s.reply(s.next(locks.OpStore).ID, notHeld)
	s.releases(70)
	s.settled(0)
}

func TestASavedPlaceThatHasGoneIsNotAskedForAgain(t *testing.T) {
	s := newStage(t)
	r := locks.Request{Op: locks.OpAcquire, Flags: locks.Detached, Names: []string{"k"}, Secret: "s", Wait: locks.WaitForever}
	c := s.submit(Call{Request: r, Makes: new(Hold)})
	id := s.next(locks.OpAcquire).ID
	s.reply(id, queued(70))
	s.failOver(id, notHeld)
	require.Equal(t, locks.Lost, c.Result.Status)
	s.settled(0)
}

func TestAHoldThatOnlyItsParentWouldEndIsReleasedWhenItLapses(t *testing.T) {
	s := newStage(t)
	under := locks.Request{Op: locks.OpAcquire, Flags: locks.Detached, Names: []string{"k"}, Under: "s"}
	c := s.submit(Call{Request: under, Makes: new(Hold)})
	r := grant(7, 70)
	r.Deadline = s.time.Add(time.Second)
	s.reply(s.next(locks.OpAcquire).ID, r)
	require.False(t, s.Check(c.Makes, s.within(time.Second)))
	s.releases(70)
	s.settled(0)
}
