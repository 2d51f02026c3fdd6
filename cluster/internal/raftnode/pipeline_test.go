package raftnode

import (
	"bufio"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// testPipeline has no Raft. Its single requests go to a network that accepts them all.
type testPipeline struct {
	*pipeline
	t    *testing.T
	sent chan error // the outcome of sendEntries
}

func startPipeline(t *testing.T, conn net.Conn) testPipeline {
	transport, _ := idleTransport(t)
	transport.NetworkTransport = newBareNetwork(t, 0, 0).NetworkTransport
	p := testPipeline{newPipeline(transport, "b/1", conn), t, make(chan error, 1)}
	go p.receive()
	t.Cleanup(p.end)
	return p
}

// sendEntries sends one message for each index, as Raft does, until one fails.
func (p testPipeline) sendEntries(first, last uint64) {
	go func() {
		var err error
		for index := first; index <= last && err == nil; index++ {
			_, err = p.AppendEntries(&raft.AppendEntriesRequest{
				RPCHeader: header("a"), Term: 1, PrevLogEntry: index - 1, Entries: []*raft.Log{{Index: index}},
			}, nil)
		}
		p.sent <- err
	}()
	synctest.Wait()
}

func (p testPipeline) takeAnswers(first, last uint64) {
	for index := first; index <= last; index++ {
		answer := <-p.Consumer()
		require.True(p.t, answer.Response().Success)
		require.Equal(p.t, index, lastIndex(answer.Request()))
	}
	synctest.Wait()
}

func (p testPipeline) requireNoAnswer() {
	synctest.Wait()
	select {
	case <-p.Consumer():
		require.Fail(p.t, "Raft has an answer too early")
	default:
	}
}

// farFollower reads messages at once, and answers when the test says.
type farFollower struct {
	net.Conn
	received chan uint64
}

func withFarFollower(t *testing.T, test func(*testing.T, testPipeline, farFollower)) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		f := farFollower{far, make(chan uint64, 100)}
		go func() {
			in := bufio.NewReader(far)
			for decoder := codec.NewDecoder(in, new(codec.MsgpackHandle)); ; {
				var req raft.AppendEntriesRequest
				if _, err := in.ReadByte(); err != nil || decoder.Decode(&req) != nil {
					return
				}
				f.received <- lastIndex(&req)
			}
		}()
		test(t, startPipeline(t, near), f)
	})
}

func (f farFollower) answer(t *testing.T, success bool) {
	encoder := codec.NewEncoder(f, new(codec.MsgpackHandle))
	require.NoError(t, errors.Join(encoder.Encode(""), encoder.Encode(raft.AppendEntriesResponse{Success: success})))
}

// open has a first message show that the follower is distant.
func (p testPipeline) open(f farFollower) {
	const distance = 70 * time.Millisecond
	p.transport.node.cfg.Timeouts.Observe("b", distance)
	p.sendEntries(1, 1)
	time.Sleep(distance)
	f.answer(p.t, true)
	p.takeAnswers(1, 1)
	require.NoError(p.t, <-p.sent)
	<-f.received
}

func TestANearFollowerGetsOneMessageAtATime(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.sendEntries(1, 3)
		for index := range uint64(3) {
			require.Len(t, f.received, int(index+1))
			time.Sleep(time.Millisecond)
			f.answer(t, true)
			p.takeAnswers(index+1, index+1)
		}
		require.NoError(t, <-p.sent)
	})
}

func TestADistantFollowerGetsAWindowOfMessages(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.open(f)
		p.sendEntries(2, 100)
		require.Len(t, f.received, timing.MaxWindow)
		f.answer(t, true)
		p.takeAnswers(2, 2)
		require.Len(t, f.received, timing.MaxWindow+1)
	})
}

func TestAPipelinesAnswerWaitsForTheLeadersOwnWriteOfThatEntry(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.open(f)
		write := &asyncAppend{entries: []*raft.Log{{Index: 3}}, done: make(chan struct{})}
		p.transport.node.storage.appending.Store(write)
		p.sendEntries(2, 3)
		f.answer(t, true)
		p.takeAnswers(2, 2)
		f.answer(t, true)
		p.requireNoAnswer()
		close(write.done)
		p.takeAnswers(3, 3)
	})
}

func TestAPipelineThatBreaksOrStallsRepeatsItsMessagesAndThenEnds(t *testing.T) {
	for name, fail := range map[string]func(farFollower){
		"breaks": func(f farFollower) { _ = f.Close() },
		"stalls": func(farFollower) {},
	} {
		withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
			p.open(f)
			p.sendEntries(2, 4)
			require.NoError(t, <-p.sent)
			fail(f)
			p.takeAnswers(2, 2)
			p.sendEntries(5, 6)
			require.Empty(t, p.sent, "%s: Raft would drop the answers that are still to come", name)
			p.takeAnswers(3, 5)
			require.ErrorIs(t, <-p.sent, errPipelineEnded, name)
		})
	}
}

// Raft stops taking answers at a refusal, and its own pipeline's sender then waits for good.
func TestARefusalReleasesASenderThatWaitsForRoom(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.open(f)
		p.sendEntries(2, 100)
		f.answer(t, false)
		require.False(t, (<-p.Consumer()).Response().Success)
		require.ErrorIs(t, <-p.sent, errPipelineEnded)
	})
}

// sendFullMessage gives the leader a log of the given entries, and sends as many as Raft would from the second on.
func (p testPipeline) sendFullMessage(entries []*raft.Log) *raft.AppendEntriesRequest {
	storage := p.transport.node.storage
	storage.cache, _ = raft.NewLogCache(cachedEntries, raft.NewInmemStore())
	require.NoError(p.t, storage.cache.StoreLogs(entries))
	storage.last.Store(entries[len(entries)-1].Index)
	req := &raft.AppendEntriesRequest{RPCHeader: header("a"), Term: 1, PrevLogEntry: 1, Entries: entries[1 : 1+cachedEntries]}
	go func() {
		_, err := p.AppendEntries(req, nil)
		p.sent <- err
	}()
	synctest.Wait()
	return req
}

func logUpTo(last uint64) (entries []*raft.Log) {
	for index := range last {
		entries = append(entries, &raft.Log{Index: index + 1, Term: 1})
	}
	return entries
}

func TestAFollowerThatLagsIsSentAllItLacksWithoutWaitingForNewEntries(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		const last = 3 * cachedEntries
		p.open(f)
		req := p.sendFullMessage(logUpTo(last))
		require.NoError(t, <-p.sent)
		require.Len(t, f.received, 3)
		require.EqualValues(t, last, req.Entries[len(req.Entries)-1].Index, "Raft would send them again")
		for _, index := range []uint64{1 + cachedEntries, 1 + 2*cachedEntries, last} {
			f.answer(t, true)
			p.takeAnswers(index, index)
		}
	})
}

func TestAFollowerThatLagsBehindTheLogLeavesThePipeline(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.open(f)
		p.sendFullMessage(append(logUpTo(1+cachedEntries), &raft.Log{Index: 1000}))
		require.Empty(t, p.sent, "Raft would drop the answer that is still to come")
		f.answer(t, true)
		p.takeAnswers(1+cachedEntries, 1+cachedEntries)
		require.ErrorIs(t, <-p.sent, errPipelineEnded)
	})
}

func TestAPipelineSendsNothingOnceItsTermIsOver(t *testing.T) {
	withFarFollower(t, func(t *testing.T, p testPipeline, f farFollower) {
		p.open(f)
		p.transport.node.storage.SetTerm(2)
		p.sendEntries(2, 2)
		require.Empty(t, f.received)
		require.ErrorIs(t, <-p.sent, raft.ErrLeadershipLost)
	})
}
