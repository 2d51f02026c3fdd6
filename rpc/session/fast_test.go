package session

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

func TestFastHoldIsCappedUntilItsBatchCommits(t *testing.T) {
	s := newStage(t)
	h, _ := s.holdFast()
	require.False(t, h.Durable())
	require.Equal(t, s.within(lease), s.Expiry(h))

	s.commit()
	require.True(t, h.Durable())
	require.Equal(t, s.within(sessionTTL), s.Expiry(h))
}

func TestGrantPastItsCapWaitsForTheCommit(t *testing.T) {
	s := newStage(t)
	s.pass(time.Second)
	c, id := s.ask(locks.Fast, 0)
	s.replyFast(id, grant(7, 70), 0)
	require.False(t, c.done)
	s.commit()
	require.True(t, c.done)
	require.True(t, s.Check(c.Makes, s.now))
}

func TestNewLeadersTimeDoesNotReviveACap(t *testing.T) {
	s := newStage(t)
	h, id := s.holdFast()
	s.now += Instant(time.Second) // cluster time stands still
	s.Detached(s.now)
	s.attach(id)
	require.False(t, s.Check(h, s.now))
}

func TestNewLeadersWatermarkConfirmsNothing(t *testing.T) {
	s := newStage(t)
	h, id := s.holdFast()
	s.Detached(s.now)
	s.attach(id)
	s.watermark = 100
	s.commit()
	require.False(t, h.Durable())
}

func TestFastHoldSurvivesOnlyIfTheNewLeaderHasIt(t *testing.T) {
	s := newStage(t)
	h, id := s.holdFast()
	s.failOver(id, grant(7, 71))
	require.True(t, h.Durable())
	s.submit(Call{Request: locks.Request{Op: locks.OpRelease}, On: h})
	s.releases(71)

	h, id = s.holdFast()
	s.failOver(id, notHeld)
	require.False(t, s.Check(h, s.now))
	s.settled(0)
}

// The wait committed and the grant did not, so others may have held the lock since.
func TestWriteUnderALostGrantDoesNotReachTheClaim(t *testing.T) {
	for name, verdict := range map[string]locks.Result{"queued again": queued(71), "granted again": grant(99, 71)} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			h, id := s.holdFast()
			s.submit(Call{Request: locks.Request{Op: locks.OpStore, Flags: locks.Unlock}, On: h})
			s.failOver(id, verdict)
			require.EqualValues(t, 7, h.Token())

			store := s.next(locks.OpStore)
			require.Equal(t, noClaim, store.Claim)
			s.reply(store.ID, notHeld)
			require.Len(t, s.holds.ids(), 1, "the claim is still to be released")
			s.releases(71)
			s.settled(0)
		})
	}
}

func TestFastGrantMayOvertakeTheNewsOfItsWait(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(locks.Fast, locks.WaitForever)
	s.Detached(s.now)
	resume := s.attach(id)
	s.replyFast(id, grant(7, 70), lease)
	s.reply(id, queued(70))
	s.resume(resume)
	require.True(t, c.done)
	require.True(t, s.Check(c.Makes, s.now))
	s.settled(1)
}

func TestFastExtensionIsCappedAndRepeatedIfLost(t *testing.T) {
	s := newStage(t)
	r := grant(7, 70)
	r.Deadline = s.time.Add(100 * ms)
	h, id := s.hold(0, r)
	s.submit(Call{Request: locks.Request{Op: locks.OpExtend, Flags: locks.Fast, TTL: time.Second}, On: h})
	s.replyFast(s.next(locks.OpExtend).ID, locks.Result{Deadline: s.time.Add(time.Second)}, lease)
	require.Equal(t, s.within(lease), s.Expiry(h))

	s.failOver(id, r)
	require.False(t, h.Durable())
	again := s.next(locks.OpExtend)
	require.Equal(t, time.Second, again.TTL)
	s.reply(again.ID, locks.Result{Deadline: s.time.Add(again.TTL)})
	require.True(t, h.Durable())
	require.Equal(t, s.within(time.Second), s.Expiry(h))
}

func TestFastCycleAllocatesNothing(t *testing.T) {
	s := newStage(t)
	var (
		c     Call
		h     Hold
		m     fastpath.Completion
		out   []byte
		names = []string{"k"}
	)
	turn := func(r locks.Result) {
		s.Submit(&c, s.now)
		out, r.ID, r.Lock = s.Take(out), c.Request.ID, 5
		m = fastpath.Completion{Result: r, Stamp: fastpath.Stamp{Committed: 9, Batch: 10, Cap: s.time.Add(lease)}}
		s.Receive(&m, s.now)
	}
	require.Zero(t, testing.AllocsPerRun(1000, func() {
		c = Call{Request: locks.Request{Op: locks.OpAcquire, Flags: locks.Fast, Names: names}, Makes: &h}
		turn(grant(7, 70))
		c = Call{Request: locks.Request{Op: locks.OpRelease, Flags: locks.Fast}, On: &h}
		turn(locks.Result{})
	}))
	s.settled(0)
}

// The client's reading of cluster time is early by as long as its attach took,
// as after a failover. A grant then has less of its cap than the leader left it.
func TestGrantWithASliverOfItsCapWaitsForTheCommit(t *testing.T) {
	s := newStage(t)
	s.now += Instant(lease - 10*ms)
	c, id := s.ask(locks.Fast, 0)
	s.replyFast(id, grant(7, 70), lease)
	require.False(t, c.done)

	s.pass(20 * ms)
	s.commit()
	require.True(t, c.done)
	require.True(t, s.Check(c.Makes, s.now))
}

func TestASliverIsMeasuredAgainstTheLeadersLease(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(locks.Fast, 0)
	r := grant(7, 70)
	r.ID = id
	stamp := fastpath.Stamp{Committed: 2, Batch: 3, Cap: s.time.Add(40 * ms), Lease: 50 * ms}
	s.Receive(&fastpath.Completion{Result: r, Stamp: stamp}, s.now)
	require.True(t, c.done)
}
