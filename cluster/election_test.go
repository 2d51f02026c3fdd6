package cluster

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

func TestALostElectionIsHeldAgainBeforeRaftsTimersRunOut(t *testing.T) {
	t.Parallel()
	leader, candidate, longer := startCluster(t)
	r, last := leader.currentReign(), leader.raft.LastIndex()

	// The leader's last entry reaches one follower only, and waits for its disk.
	resume := longer.disk.stall(t)
	go func() {
		_, _ = longer.receiveEntries(&raft.AppendEntriesRequest{
			RPCHeader: header(r.leader), Term: r.term, PrevLogEntry: last, PrevLogTerm: r.term,
			Entries: []*raft.Log{{Index: last + 1, Term: r.term, Type: raft.LogNoop}},
		})
	}()
	eventually(t, "the entry has arrived", func() bool { return longer.disk.waiting.Load() > 0 })
	require.NoError(t, leader.Close())
	eventually(t, "the shorter log stands", func() bool { return candidate.raft.CurrentTerm() > r.term })
	resume()
	eventually(t, "the longer log leads", func() bool { return longer.raft.State() == raft.Leader })
}

func TestASplitVoteIsHeldAgainBeforeRaftsTimersRunOut(t *testing.T) {
	t.Parallel()
	leader, first, second := startCluster(t)

	// Both stand, and neither hears of the other until it has voted for itself.
	resumeFirst, resumeSecond := first.disk.stall(t), second.disk.stall(t)
	require.NoError(t, leader.Close())
	eventually(t, "the first stands", func() bool { return first.disk.waiting.Load() > 0 && first.raft.State() == raft.Candidate })
	eventually(t, "the second has lost the leader", func() bool { return second.suspected.Load() != 0 })
	require.NoError(t, second.transport.electSelf())
	resumeFirst()
	resumeSecond()
	eventually(t, "one leads", func() bool { return first.raft.State() == raft.Leader || second.raft.State() == raft.Leader })
}

func TestAVoteIsNotLostOnAConnectionFromBeforeARestart(t *testing.T) {
	t.Parallel()
	_, candidate, voter := startCluster(t)
	ask := func() error {
		return candidate.transport.RequestVote(voter.id, raft.ServerAddress(voter.id),
			&raft.RequestVoteRequest{RPCHeader: header(candidate.id)}, new(raft.RequestVoteResponse))
	}
	require.NoError(t, ask())
	voter = voter.restart(t)
	eventually(t, "its new address is known", func() bool {
		p, _ := candidate.directory.lookup(voter.id)
		return p.Addr == voter.Addr()
	})
	require.NoError(t, ask())
}

func TestAFollowerThatHasLostItsLeaderHearsRaftsOwnCandidates(t *testing.T) {
	t.Parallel()
	leader, voter, candidate := startCluster(t)
	last := voter.lastEntry()
	preVote := func() bool {
		var resp raft.RequestPreVoteResponse
		require.NoError(t, voter.transport.RequestPreVote(voter.id, raft.ServerAddress(voter.id), &raft.RequestPreVoteRequest{
			RPCHeader: header(candidate.id), Term: last.term + 1, LastLogIndex: last.index + 1000, LastLogTerm: last.term,
		}, &resp))
		return resp.Granted
	}
	require.False(t, preVote(), "a healthy leader would be deposed")
	require.NoError(t, candidate.Close())
	require.NoError(t, leader.Close())
	eventually(t, "it has lost the leader", voter.leaderless)
	require.True(t, preVote())
}

func TestARestartedNodeJoinsAnElectionBeforeRaftsTimersRunOut(t *testing.T) {
	t.Parallel()
	leader, first, second := startCluster(t)
	require.NoError(t, first.Close())
	require.NoError(t, leader.Close())
	first = first.restart(t) // it has no leader to lose, and the other has not forgotten the old one
	eventually(t, "one leads", func() bool { return first.raft.State() == raft.Leader || second.raft.State() == raft.Leader })
}
