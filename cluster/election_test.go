package cluster

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestALostElectionIsHeldAgainBeforeRaftsTimersRunOut(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	leader, candidate, longer := startCluster(t)
	last, raw := leader.raft.LastEntry(), longer.rawRaft(t)

	// The leader's last entry reaches one follower only, and waits for its disk.
	resume := longer.disk.Stall(t)
	go func() {
		_ = raw.AppendEntries(longer.id, "", &raft.AppendEntriesRequest{
			RPCHeader: header(leader.id), Term: last.Term, PrevLogEntry: last.Index, PrevLogTerm: last.Term,
			Entries: []*raft.Log{{Index: last.Index + 1, Term: last.Term, Type: raft.LogNoop}},
		}, new(raft.AppendEntriesResponse))
	}()
	testkit.Eventually(t, "the entry has arrived", func() bool { return longer.disk.Waiting() > 0 })
	require.NoError(t, leader.Close())
	testkit.Eventually(t, "the shorter log stands", func() bool { return candidate.raft.Leadership().Term > last.Term })
	resume()
	testkit.Eventually(t, "the longer log leads", func() bool { return longer.raft.IsLeader() })
}

func TestASplitVoteIsHeldAgainBeforeRaftsTimersRunOut(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	leader, first, second := startCluster(t)

	// Both stand, and neither hears of the other until it has voted for itself.
	resumeFirst, resumeSecond := first.disk.Stall(t), second.disk.Stall(t)
	require.NoError(t, leader.Close())
	testkit.Eventually(t, "the first stands", func() bool { return first.disk.Waiting() > 0 && first.raft.MayWin() })
	testkit.Eventually(t, "the second has lost the leader", second.raft.Leaderless)
	require.NoError(t, second.raft.Campaign(second.raft.Leadership().Term))
	resumeFirst()
	resumeSecond()
	testkit.Eventually(t, "one leads", func() bool { return first.raft.IsLeader() || second.raft.IsLeader() })
}

func TestARestartedNodeJoinsAnElectionBeforeRaftsTimersRunOut(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	leader, first, second := startCluster(t)
	require.NoError(t, first.Close())
	require.NoError(t, leader.Close())
	first = first.restart(t) // it has no leader to lose, and the other has not forgotten the old one
	testkit.Eventually(t, "one leads", func() bool { return first.raft.IsLeader() || second.raft.IsLeader() })
}
