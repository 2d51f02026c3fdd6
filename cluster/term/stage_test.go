package term

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const ms = time.Millisecond

// stage is a log and one clock, on which terms come and go.
type stage struct {
	*testing.T
	state        *fsm.State
	now, arrived Instant
}

func newStage(t *testing.T) *stage {
	return &stage{T: t, state: fsm.New(), now: Instant(time.Hour)}
}

type leader struct {
	*stage
	term *Term
}

// start begins a term, whose first batch is yet to be cut.
func (s *stage) start(lease time.Duration) leader {
	t, err := Start(s.state.View(), Config{Lease: lease}, s.arrived, func() Instant { return s.now })
	require.NoError(s, err)
	return leader{s, t}
}

// elect begins a term and commits its first batch.
func (s *stage) elect() leader {
	l := s.start(0)
	l.sync()
	return l
}

func (l leader) pass(d time.Duration) {
	l.now += Instant(d)
	l.term.Advance(l.now)
}

// propose cuts a batch and puts it in the log. The term is not told.
func (l leader) propose() *fsm.Batch {
	l.Helper()
	b := l.term.Cut()
	require.NotNil(l, b, "no batch is due")
	require.NoError(l, l.state.Apply(b.Encode()))
	l.arrived = l.now
	return b
}

func (l leader) sync() *fsm.Batch {
	l.Helper()
	l.term.Sync()
	b := l.propose()
	l.term.Commit()
	return b
}

func (l leader) leased() bool { return l.term.lease.held(l.term.now) }

// takeLease leaves the term with a lease that was proposed just now.
func (l leader) takeLease() {
	c := l.attach()
	c.do(locks.Request{Op: locks.OpNext, Flags: locks.Fast, Names: []string{"lease"}})
	l.sync()
	require.True(l, l.leased())
}

type client struct {
	leader
	link   *Link
	lastID locks.RequestID
	wakes  int
}

// attach opens a session, and resumes it.
func (l leader) attach() *client {
	s, err := l.term.Table().Open("secret", time.Minute, locks.Identity{})
	require.NoError(l, err)
	return l.resume(s)
}

func (l leader) resume(s *locks.Session) *client {
	c := &client{leader: l}
	c.link = l.term.Attach(s, nil, func() { c.wakes++ })
	c.do(locks.Request{Op: locks.OpResume})
	l.sync()
	c.take()
	return c
}

func (c *client) do(r locks.Request) {
	c.lastID++
	r.ID = c.lastID
	c.link.Do(&r)
}

func (c *client) lock(name string, flags locks.Flags) {
	c.do(locks.Request{Op: locks.OpAcquire, Flags: flags, Names: []string{name}, Wait: locks.WaitForever})
}

func (c *client) take() (all []fastpath.Completion) {
	var frames fastpath.Reader
	data := bytes.NewBuffer(c.link.Take(nil))
	for c.link.Partial() {
		data.Write(c.link.Take(nil))
	}
	for data.Len() > 0 {
		require.NoError(c, frames.Fill(data))
		for frame, _ := frames.Next(); frame != nil; frame, _ = frames.Next() {
			var m fastpath.Completion
			require.NoError(c, fastpath.ParseCompletion(frame, &m))
			all = append(all, m)
		}
	}
	return all
}

// hears requires that exactly one completion may leave.
func (c *client) hears(status locks.Status) fastpath.Completion {
	c.Helper()
	all := c.take()
	require.Len(c, all, 1)
	require.Equal(c, status, all[0].Status)
	return all[0]
}

func (c *client) hearsNothing() {
	c.Helper()
	require.Empty(c, c.take())
}
