package leader

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

// testClient is an attachment with both ends of its carrier. A write to the client never waits.
type testClient struct {
	*Attachment
	t      *testing.T
	verbs  *io.PipeWriter
	lastID locks.RequestID

	mu      sync.Mutex
	replies bytes.Buffer
	frames  fastpath.Reader
	room    int // for each TryWrite
	eagerly int // bytes written by TryWrite
}

type testCarrier struct {
	*io.PipeReader
	client *testClient
}

func (testCarrier) SetReadDeadline(time.Time) error { return nil }

func (c testCarrier) Write(p []byte) (int, error) {
	c.client.mu.Lock()
	defer c.client.mu.Unlock()
	return c.client.replies.Write(p)
}

func (c testCarrier) TryWrite(p []byte) int {
	c.client.mu.Lock()
	defer c.client.mu.Unlock()
	n, _ := c.client.replies.Write(p[:min(len(p), c.client.room)])
	c.client.eagerly += n
	return n
}

func (l testLeader) connect() *testClient {
	a, err := l.Attach(l.t.Context(), AttachRequest{TTL: time.Hour})
	require.NoError(l.t, err)
	in, verbs := io.Pipe()
	c := &testClient{Attachment: a, t: l.t, verbs: verbs}
	go func() { _ = a.Serve(testCarrier{in, c}) }()
	c.send(locks.Request{Op: locks.OpResume})
	c.hears(locks.OK)
	return c
}

func acquire(name string, flags locks.Flags) locks.Request {
	return locks.Request{Op: locks.OpAcquire, Names: []string{name}, Flags: flags, Wait: locks.WaitForever}
}

func (c *testClient) encode(r locks.Request) []byte {
	c.lastID++
	r.ID = c.lastID
	return fastpath.AppendVerb(nil, &r)
}

// write sends each chunk in the background, and counts those that the leader has read.
func (c *testClient) write(chunks ...[]byte) (read *atomic.Int32) {
	read = new(atomic.Int32)
	go func() {
		for _, chunk := range chunks {
			if _, err := c.verbs.Write(chunk); err != nil {
				return
			}
			read.Add(1)
		}
	}()
	synctest.Wait()
	return read
}

func (c *testClient) send(r locks.Request) { c.write(c.encode(r)) }

// received returns the completions that have come, but for notices of commits.
func (c *testClient) received() (all []fastpath.Completion) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.replies.Len() > 0 {
		require.NoError(c.t, c.frames.Fill(&c.replies))
		for {
			frame, err := c.frames.Next()
			require.NoError(c.t, err)
			if frame == nil {
				break
			}
			var m fastpath.Completion
			require.NoError(c.t, fastpath.ParseCompletion(frame, &m))
			if m.Status != locks.Committed {
				all = append(all, m)
			}
		}
	}
	return all
}

func (c *testClient) hears(status locks.Status) fastpath.Completion {
	c.t.Helper()
	all := c.received()
	require.Len(c.t, all, 1)
	require.Equal(c.t, status, all[0].Status, all[0].Detail)
	return all[0]
}

// takeLease makes the first fast request, which is answered after a commit.
func (c *testClient) takeLease() fastpath.Completion {
	c.send(acquire("lease", locks.Fast))
	return c.hears(locks.Granted)
}

func TestADurableReplyWaitsForItsCommit(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.takeLease()
		resume := l.raft.hold(t)
		c.send(acquire("durable", 0))
		c.send(acquire("fast", locks.Fast))
		require.Equal(t, c.lastID, c.hears(locks.Granted).ID)
		resume()
		require.Equal(t, c.lastID-1, c.hears(locks.Granted).ID)
	})
}

func TestAReleaseSendsTheNextGrantAsFarAsItCanAndTheRestFollows(t *testing.T) {
	const whole = 64
	for _, room := range []int{0, 1, whole - 1, whole} {
		withLeader(t, func(t *testing.T, l testLeader) {
			l.run()
			holder, waiter := l.connect(), l.connect()
			hold := holder.takeLease()
			waiter.send(acquire("lease", locks.Fast))
			waiter.hears(locks.Queued)

			waiter.room = room
			l.raft.hold(t)
			holder.send(locks.Request{Op: locks.OpRelease, Flags: locks.Fast, Claim: hold.Claim})
			require.Greater(t, waiter.hears(locks.Granted).Number, hold.Number)
			require.Equal(t, room, waiter.eagerly)

			waiter.send(acquire("other", locks.Fast))
			require.Equal(t, waiter.lastID, waiter.hears(locks.Granted).ID, "the stream is out of step")
		})
	}
}

func TestVerbsAreNotReadWhileTooManyRepliesWaitForACommit(t *testing.T) {
	const valueBytes, reads = maxUnsentBytes / 4, 10
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.send(locks.Request{Op: locks.OpStore, Names: []string{"k"}, Data: strings.Repeat("x", valueBytes)})
		c.hears(locks.OK)

		var verbs [][]byte
		for range reads {
			verbs = append(verbs, c.encode(acquire("k", locks.Shared|locks.WithValue)))
		}
		resume := l.raft.hold(t)
		read := c.write(verbs...)
		require.EqualValues(t, 4, read.Load())
		resume()
		time.Sleep(time.Second)
		require.Len(t, c.received(), reads)
	})
}

func TestLargeVerbsShareABudgetAndOneThatStallsLosesItsPart(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		store := func(c *testClient) []byte {
			return c.encode(locks.Request{Op: locks.OpStore, Names: []string{"k"}, Data: strings.Repeat("x", locks.MaxValue)})
		}
		var stalled []*testClient
		var rest []byte
		for range verbBudget/locks.MaxValue - 1 { // each is a little larger than its value
			c := l.connect()
			verb := store(c)
			require.EqualValues(t, 2, c.write(verb[:100], verb[100:200]).Load())
			stalled, rest = append(stalled, c), verb[200:]
		}
		late, later, small := l.connect(), l.connect(), l.connect()
		require.Zero(t, late.write(store(late)).Load(), "there is no room for it")
		small.send(acquire("small", 0))
		small.hears(locks.Granted)

		time.Sleep(verbStall - 1)
		slow, done := stalled[0], stalled[1]
		slow.write(rest[:1])
		done.write(rest)
		later.write(store(later))
		time.Sleep(time.Second)
		for _, c := range []*testClient{done, late, later} {
			c.hears(locks.OK)
		}
		for i, c := range stalled {
			require.Equal(t, c != slow && c != done, c.Context().Err() != nil, "client %d", i)
		}
		time.Sleep(verbStall)
		require.True(t, slow.epoch.verbs.TryAcquire(verbBudget), "room has leaked")
	})
}

func TestAVerbThatTheOpenBatchHasNoRoomForWaitsForTheNext(t *testing.T) {
	const verbs = 2000
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		var burst []byte
		for i := range verbs {
			burst = append(burst, c.encode(acquire(fmt.Sprintf("%0500d", i), 0))...)
		}
		resume := l.raft.hold(t)
		require.Zero(t, c.write(burst).Load())
		resume()
		time.Sleep(time.Second)
		grants := c.received()
		require.Len(t, grants, verbs)
		for i, grant := range grants {
			require.Equal(t, locks.Granted, grant.Status, grant.Detail)
			require.Equal(t, grants[0].ID+locks.RequestID(i), grant.ID)
		}
	})
}

func TestAMalformedVerbIsAnsweredAndEndsTheAttachment(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.write(bytes.Repeat([]byte{0xff}, 64))
		c.hears(locks.Invalid)
		require.Error(t, c.Context().Err())
	})
}
