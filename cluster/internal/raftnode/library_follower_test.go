package raftnode

import (
	"io"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

// bootstrapEntry is the whole log of a new bareRaft.
var bootstrapEntry = EntryID{Index: 1, Term: 1}

func TestLibraryChangesItsTermBesideTheMainLoop(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		stall, resume := r.stallLog()
		defer resume()
		r.start()
		stall()
		r.send(bareAppend(2, bootstrapEntry, 1, 0), nil)

		r.onHeartbeat(raft.RPC{Command: bareAppend(3, EntryID{}, 0, 0), RespChan: make(chan raft.RPCResponse, 1)})
		require.EqualValues(t, 3, r.CurrentTerm(),
			"a heartbeat no longer changes the term under the main loop: transport.SetHeartbeatHandler may go")
	})
}

func TestLibraryCommitsAFollowersOwnEntries(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.start()
		require.True(t, r.accepts(2, bootstrapEntry, 2, 0))
		require.True(t, r.accepts(3, bootstrapEntry, 0, 3)) // the new leader has other entries at 2 and 3
		require.EqualValues(t, 3, r.CommitIndex(),
			"a follower now commits only what the request vouches for: the cap in correctAppend can go")
	})
}

func bareSnapshot(covers EntryID, size int64) *raft.InstallSnapshotRequest {
	return &raft.InstallSnapshotRequest{
		RPCHeader: header("b"), SnapshotVersion: raft.SnapshotVersionMax, Term: covers.Term, Size: size,
		LastLogIndex: covers.Index, LastLogTerm: covers.Term,
		Configuration: raft.EncodeConfiguration(bareVoters), ConfigurationIndex: 1,
	}
}

func TestLibraryKeepsAStaleSuffixUnderASnapshot(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.start()
		require.True(t, r.accepts(2, bootstrapEntry, 4, 0))
		covers := EntryID{Index: 3, Term: 3}
		require.NoError(t, (<-r.send(bareSnapshot(covers, 0), strings.NewReader(""))).Error)

		require.NoError(t, r.store.GetLog(2, new(raft.Log)),
			"entries that a snapshot overrules are now deleted: Storage.dropSuperseded can go")
		require.False(t, r.accepts(3, covers, 1, 0),
			"what follows a snapshot is now accepted: correctAppend need not clear the previous entry")

		next := bareAppend(3, covers, 1, 0)
		next.PrevLogEntry, next.PrevLogTerm = 0, 0
		const mustChange = "a previous index of zero no longer just skips the check: correctAppend must change"
		require.True(t, r.receive(next).(*raft.AppendEntriesResponse).Success, mustChange)
		require.EqualValues(t, 4, r.LastIndex(), mustChange)
	})
}

func TestLibraryReadsASnapshotOnItsMainLoop(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.start()
		body, sender := io.Pipe()
		r.send(bareSnapshot(EntryID{Index: 3, Term: 2}, 1), body)
		heartbeat := r.send(bareAppend(2, EntryID{}, 0, 0), nil)
		answered := len(heartbeat) > 0
		require.NoError(t, sender.Close())
		<-heartbeat
		require.False(t, answered, "a stalled snapshot no longer holds up Raft: inboundConn may not need its deadline")
	})
}

func TestLibraryTakesACommitFromAnEmptyRequestIfTheEntryMatches(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.start()
		require.True(t, r.accepts(2, bootstrapEntry, 2, 0))
		require.True(t, r.accepts(2, EntryID{Index: 2, Term: 2}, 0, 2))
		require.EqualValues(t, 2, r.CommitIndex(), "learnCommit has no effect any more")
		require.EqualValues(t, 3, r.LastIndex(), "learnCommit now deletes later entries, and is not safe")

		r.accepts(3, EntryID{Index: 3, Term: 3}, 0, 3)
		require.EqualValues(t, 2, r.CommitIndex(), "learnCommit now commits an entry of another term, and is not safe")
	})
}

func TestLibraryRefusesCandidatesWhileItKnowsALeader(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		const canGo = "a follower that has a leader now hears candidates: transport.correct need not let them through"
		const mustChange = "transport.correct no longer gets a candidate heard"
		r.start()
		require.True(t, r.accepts(2, bootstrapEntry, 0, 0))

		preVote := &raft.RequestPreVoteRequest{RPCHeader: header("c"), Term: 3, LastLogIndex: 1, LastLogTerm: 1}
		require.False(t, r.receive(preVote).(*raft.RequestPreVoteResponse).Granted, canGo)
		preVote.Addr = []byte("b")
		require.True(t, r.receive(preVote).(*raft.RequestPreVoteResponse).Granted, mustChange)

		vote := &raft.RequestVoteRequest{RPCHeader: header("c"), Term: 3, LastLogIndex: 1, LastLogTerm: 1}
		require.False(t, r.grants(vote), canGo)
		vote.LeadershipTransfer = true
		require.True(t, r.grants(vote), mustChange)
	})
}

func TestLibraryHasACandidateStandAgainOnlyOnceItHasWithdrawn(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.refuseVotes = true
		r.start()
		stand := &raft.TimeoutNowRequest{RPCHeader: header("a")}
		r.receive(stand)
		require.EqualValues(t, 2, r.CurrentTerm(), "TimeoutNow does not start an election at once: electSelf must change")
		r.receive(stand)
		require.EqualValues(t, 2, r.CurrentTerm(), "TimeoutNow makes a candidate stand again: withdraw can go")

		nobody := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, Addr: []byte("nobody")}
		require.False(t, r.grants(&raft.RequestVoteRequest{RPCHeader: nobody, Term: 3}), "withdraw now casts a vote")
		require.Equal(t, raft.Follower, r.State(), "withdraw has no effect any more")
		r.receive(stand)
		require.EqualValues(t, 4, r.CurrentTerm(), "a node that has withdrawn does not stand: Campaign must change")
	})
}
