package raftnode

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

// loneVoter returns a member whose peers have stopped, their IDs, and its last entry.
func loneVoter(t *testing.T) (voter testNode, a, b raft.ServerID, last EntryID) {
	leader, voter, other := startCluster(t)
	other.stop()
	leader.stop()
	return voter, leader.id, other.id, voter.LastEntry()
}

func TestACrashInsideAVoteGivesNoneToAStaleLog(t *testing.T) {
	t.Parallel()
	voter, a, b, last := loneVoter(t)
	term := last.Term + 1
	granted, err := voter.receiveVoteRequest(a, term, last)
	require.NoError(t, err)
	require.True(t, granted)

	voter.disk.FailAt(1, errCrash)
	go func(voter testNode) { _, _ = voter.receiveVoteRequest(b, term+1, last) }(voter)
	<-voter.ctx.Done()
	voter = voter.restart(t)

	granted, err = voter.receiveVoteRequest(b, term, last)
	require.NoError(t, err)
	require.False(t, granted, "the old term has two votes")
	granted, err = voter.receiveVoteRequest(a, term+1, EntryID{Index: 1, Term: 1})
	require.NoError(t, err)
	require.False(t, granted, "the last candidate has the new term's vote, whatever its log")
}

func TestAVoteInANewTermIsOneWrite(t *testing.T) {
	t.Parallel()
	voter, a, _, last := loneVoter(t)
	voter.disk.FailAt(2, errCrash)
	granted, err := voter.receiveVoteRequest(a, last.Term+1, last)
	require.NoError(t, err)
	require.True(t, granted)
}

func TestATermIsSavedWithTheFirstThingDoneInIt(t *testing.T) {
	t.Parallel()
	n, a, _, last := loneVoter(t)
	for name, act := range map[string]func(term uint64){
		"an entry": func(term uint64) {
			last = n.LastEntry()
			resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
				RPCHeader: header(a), Term: term, PrevLogEntry: last.Index, PrevLogTerm: last.Term,
				Entries: []*raft.Log{{Index: last.Index + 1, Term: term, Type: raft.LogNoop}},
			})
			require.NoError(t, err)
			require.True(t, resp.Success)
		},
		"a snapshot": func(uint64) { require.NoError(t, n.storage.snapshots.BeforeWrite()) },
		"a request for a vote": func(term uint64) {
			req := &raft.RequestVoteRequest{RPCHeader: header(n.id), Term: term}
			require.Error(t, n.transport.RequestVote(a, raft.ServerAddress(a), req, new(raft.RequestVoteResponse)))
		},
	} {
		term := n.raft.CurrentTerm() + 1
		_, err := n.receiveEntries(&raft.AppendEntriesRequest{RPCHeader: header(a), Term: term})
		require.NoError(t, err)
		require.False(t, n.storage.TermSaved())
		act(term)
		n = n.restart(t)
		require.Equal(t, term, n.raft.CurrentTerm(), name)
	}
}
