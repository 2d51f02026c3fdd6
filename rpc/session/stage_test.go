package session

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	ms         = time.Millisecond
	sessionTTL = 10 * time.Second
	lease      = 300 * ms
)

// stage is a client, and a leader whose every word the test dictates.
type stage struct {
	*testing.T
	*State
	now       Instant
	time      locks.Time // the leader's
	watermark locks.Seq
}

func newStage(t *testing.T) *stage {
	s := &stage{T: t, State: New(), now: Instant(time.Second), time: locks.Time(time.Hour)}
	s.resume(s.attach())
	return s
}

func (s *stage) pass(d time.Duration) { s.now, s.time = s.now+Instant(d), s.time.Add(d) }

// attach starts a queue pair, checks the list of claims, and returns the id of the resume.
func (s *stage) attach(kept ...locks.RequestID) locks.RequestID {
	s.Helper()
	s.watermark = 1
	s.Renewed(s.now, s.time, s.time.Add(sessionTTL))
	s.Attached(s.now)
	for _, id := range kept {
		require.Equal(s, id, s.next(locks.OpKeep).ID)
	}
	return s.next(locks.OpResume).ID
}

func (s *stage) resume(id locks.RequestID) { s.reply(id, locks.Result{}) }

// failOver moves to a new leader, which says that of one claim.
func (s *stage) failOver(claim locks.RequestID, verdict locks.Result) {
	s.Helper()
	s.Detached(s.now)
	id := s.attach(claim)
	s.reply(claim, verdict)
	s.resume(id)
}

// next takes the oldest verb that has not been written.
func (s *stage) next(op locks.Op) (r locks.Request) {
	s.Helper()
	var frames fastpath.Reader
	require.NoError(s, frames.Fill(bytes.NewReader(s.out)), "nothing was sent")
	frame, err := frames.Next()
	require.NoError(s, err)
	require.NoError(s, fastpath.ParseVerb(frame, &r))
	if s.out = s.out[len(frame):]; len(s.out) == 0 {
		s.Take(nil)
	}
	require.Equal(s, op, r.Op)
	return r
}

// reply answers after a commit.
func (s *stage) reply(id locks.RequestID, r locks.Result) {
	s.watermark++
	r.ID = id
	s.Receive(&fastpath.Completion{Result: r, Stamp: fastpath.Stamp{Committed: s.watermark, Batch: s.watermark}}, s.now)
}

// replyFast answers from memory, under a lease with that much left.
func (s *stage) replyFast(id locks.RequestID, r locks.Result, left time.Duration) {
	r.ID = id
	s.Receive(&fastpath.Completion{Result: r, Stamp: fastpath.Stamp{Committed: s.watermark, Batch: s.watermark + 1, Cap: s.time.Add(left)}}, s.now)
}

func (s *stage) commit() { s.reply(0, locks.Result{Status: locks.Committed}) }

func grant(token uint64, claim locks.Handle) locks.Result {
	return locks.Result{Status: locks.Granted, Number: token, Claim: claim, Deadline: locks.Forever}
}

func queued(claim locks.Handle) locks.Result { return locks.Result{Status: locks.Queued, Claim: claim} }

var notHeld = locks.Result{Status: locks.NotHeld}

type call struct {
	Call
	done bool
}

func (s *stage) submit(c Call) *call {
	made := &call{Call: c}
	made.OnDone = func() { made.done = true }
	s.Submit(&made.Call, s.now)
	return made
}

// ask sends an acquire of "k", and returns it with its id.
func (s *stage) ask(flags locks.Flags, wait time.Duration) (*call, locks.RequestID) {
	c := s.submit(Call{Request: locks.Request{Op: locks.OpAcquire, Flags: flags, Names: []string{"k"}, Wait: wait}, Makes: new(Hold)})
	return c, s.next(locks.OpAcquire).ID
}

// hold has the grant committed.
func (s *stage) hold(flags locks.Flags, r locks.Result) (*Hold, locks.RequestID) {
	c, id := s.ask(flags, 0)
	s.reply(id, r)
	require.True(s, c.done)
	return c.Makes, id
}

// holdFast has token 7 granted from memory.
func (s *stage) holdFast() (*Hold, locks.RequestID) {
	c, id := s.ask(locks.Fast, locks.WaitForever)
	s.replyFast(id, grant(7, 70), lease)
	require.True(s, c.done)
	return c.Makes, id
}

// settled requires that the client has nothing left to do, and that many claims.
func (s *stage) settled(claims int) {
	s.Helper()
	require.Zero(s, s.Outgoing())
	require.Zero(s, s.Unfinished())
	require.Zero(s, s.Unanswered())
	require.Len(s, s.holds.ids(), claims)
}

// releases requires that the claim is released, and has the leader agree.
func (s *stage) releases(claim locks.Handle) {
	s.Helper()
	r := s.next(locks.OpRelease)
	require.Equal(s, claim, r.Claim)
	s.reply(r.ID, locks.Result{})
}

// within returns the moment at which the client takes d of the leader's time to have passed.
func (s *stage) within(d time.Duration) Instant { return s.now + Instant(d-locks.Drift(d)) }
