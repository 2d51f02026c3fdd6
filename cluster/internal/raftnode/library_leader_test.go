package raftnode

import (
	"bytes"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

// bareFollower is what b has been sent, unless it was away.
type bareFollower struct {
	away                     atomic.Bool
	last, commit, heartbeats atomic.Uint64
	mostEntries              atomic.Uint64 // in one message
}

func (r *bareRaft) follower() *bareFollower {
	b := new(bareFollower)
	r.onAppend = func(req *raft.AppendEntriesRequest, _ *raft.AppendEntriesResponse) error {
		switch entries := uint64(len(req.Entries)); {
		case b.away.Load():
			return errAway
		case req.PrevLogEntry == 0 && entries == 0:
			b.heartbeats.Add(1)
		default:
			b.last.Store(req.PrevLogEntry + entries)
			b.commit.Store(req.LeaderCommitIndex)
			b.mostEntries.Store(max(b.mostEntries.Load(), entries))
		}
		return nil
	}
	return b
}

func TestLibraryWritesAnEntryBeforeItSendsIt(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		b := r.follower()
		stall, resume := r.stallLog()
		defer resume()
		r.lead()
		stall()
		r.Apply(nil, 0)
		time.Sleep(time.Second)
		require.EqualValues(t, 2, b.last.Load(), "the leader now replicates while it writes: asyncappend.go can go")
	})
}

func TestLibraryCommitsNothingUntilAppendEntriesHasReturned(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		acknowledged := make(chan struct{})
		r.onAppend = func(req *raft.AppendEntriesRequest, _ *raft.AppendEntriesResponse) error {
			if len(req.Entries) > 0 && req.Entries[0].Type == raft.LogCommand {
				<-acknowledged // as transport.AppendEntries waits for the leader's disk
			}
			return nil
		}
		r.lead()
		applied := r.Apply(nil, 0)
		time.Sleep(bareTimeout / 2) // several heartbeats are answered
		committed := r.CommitIndex()
		close(acknowledged)
		require.EqualValues(t, 2, committed, "an entry commits while its reply is held back: asyncappend.go is NOT SAFE")
		require.NoError(t, applied.Error())
	})
}

func TestLibraryKeepsLeadingWhileItsDiskHangs(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.config.CommitTimeout = time.Minute
		b := r.follower()
		stall, resume := r.stallLog()
		defer resume()
		r.lead()
		stall()
		applied, returned := r.Apply(nil, time.Second), make(chan error, 1)
		go func() { returned <- applied.Error() }()
		time.Sleep(3 * bareTimeout)
		require.Empty(t, returned, "a future now keeps to its time-out: await may go")

		b.heartbeats.Store(0)
		time.Sleep(bareTimeout)
		require.NotZero(t, b.heartbeats.Load(),
			"a leader whose disk hangs now falls silent, or its heartbeats are not empty: see Node.Stalled and AppendEntries")
	})
}

func TestLibraryTellsAnIdleFollowerOfACommitOnlyAfterATimeout(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		b := r.follower()
		r.lead()
		require.NoError(t, r.Apply(nil, 0).Error())
		time.Sleep(commitTimeout - 1)
		require.Less(t, b.commit.Load(), r.CommitIndex(), "a commit is now sent at once: learnCommit can go")
		time.Sleep(commitTimeout + 2)
		require.Equal(t, r.CommitIndex(), b.commit.Load(), "nothing makes up for a learnCommit that fails")
	})
}

func TestLibraryBacksOffFromAnAbsentFollowerForTenSeconds(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		var tried time.Time
		var pause atomic.Int64
		r.onAppend = func(req *raft.AppendEntriesRequest, _ *raft.AppendEntriesResponse) error {
			if len(req.Entries) > 0 {
				pause.Store(int64(time.Since(tried)))
				tried = time.Now()
			}
			return errAway
		}
		r.lead()
		time.Sleep(time.Minute)
		require.Greater(t, time.Duration(pause.Load()), 10*time.Second,
			"the back-off is shorter now: transport.appendUntilAnswered may go")
	})
}

func TestLibraryCountsEntriesAndNotBytes(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.config.MaxAppendEntries, r.config.SnapshotInterval = cachedEntries, time.Second
		b, large := r.follower(), make([]byte, 16<<20)
		r.lead()
		b.away.Store(true)
		for range 2 * cachedEntries {
			r.Apply(large, 0)
		}
		synctest.Wait()
		b.away.Store(false)
		time.Sleep(time.Minute)
		require.Equal(t, r.LastIndex(), r.AppliedIndex())
		require.EqualValues(t, cachedEntries, b.mostEntries.Load(), "a message is now bounded in bytes: splitEntries may go")
		require.Equal(t, "0", r.Stats()["last_snapshot_index"], "a large log now brings a snapshot: compact.go may go")
	})
}

func TestLibraryLogsRoutineFailuresInKnownWords(t *testing.T) {
	var all, loud bytes.Buffer
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		log := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: &loud, Level: hclog.Info})
		log.RegisterSink(hclog.NewSinkAdapter(&hclog.LoggerOptions{Output: &all, Level: hclog.Debug}))
		r.config.Logger, r.config.CommitTimeout = libraryLog(t.Context(), log, "raft"), time.Minute
		var deposed atomic.Bool
		r.onAppend = func(req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
			if deposed.Load() {
				resp.Term = req.Term + 1
			}
			return nil
		}
		r.lead()
		time.Sleep(bareTimeout / 4)
		deposed.Store(true)
		time.Sleep(bareTimeout / 4)
	})
	require.Contains(t, all.String(), errAway.Error())
	require.Empty(t, loud.String(), "Raft has reworded these: the list in libraryLog must change")
}
