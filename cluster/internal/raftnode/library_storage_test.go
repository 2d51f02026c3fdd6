package raftnode

import (
	"errors"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/logstore"
)

func (r *bareRaft) recordWrites() *[]string {
	var keys []string
	r.beforeWrite = func(key string) error {
		keys = append(keys, key)
		return nil
	}
	return &keys
}

func TestLibrarySavesItsTermAndThenAVoteInTwoWrites(t *testing.T) {
	for name, request := range map[string]any{
		"for another": &raft.RequestVoteRequest{RPCHeader: header("b"), Term: 2, LastLogIndex: 1, LastLogTerm: 1},
		"for itself":  &raft.TimeoutNowRequest{RPCHeader: header("a")},
	} {
		withBareRaft(t, func(t *testing.T, r *bareRaft) {
			r.refuseVotes = true
			keys := r.recordWrites()
			r.start()
			*keys = nil
			r.receive(request)
			require.Equal(t, []string{logstore.CurrentTermKey, logstore.VoteTermKey, logstore.CandidateKey}, *keys,
				"a vote %s is saved differently: vote.go is NOT SAFE until it changes or goes", name)
		})
	}
}

func TestLibraryGivesHalfAVoteToTheLastCandidate(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		// b had its vote in term 1. A crash has cut short the vote for c in term 2.
		require.NoError(t, errors.Join(r.store.Set([]byte(logstore.CandidateKey), []byte("b")),
			r.store.SetUint64([]byte(logstore.CurrentTermKey), 2), r.store.SetUint64([]byte(logstore.VoteTermKey), 2)))
		r.start()
		require.True(t, r.grants(&raft.RequestVoteRequest{RPCHeader: header("b"), Term: 2}),
			"a candidate with an empty log is now refused: only speed is left as the reason for vote.go")
	})
}

func TestLibraryCannotFinishHalfABootstrap(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		const mustChange = "a bootstrap is written differently: Storage.resumeBootstrap must change"
		r.store = raft.NewInmemStore()
		keys := r.recordWrites()
		require.NoError(t, r.bootstrap())
		require.Equal(t, []string{logstore.CurrentTermKey, "log"}, *keys, mustChange)
		var first raft.Log
		require.NoError(t, r.store.GetLog(1, &first))
		members := raft.EncodeConfiguration(bareVoters)
		require.Equal(t, raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members}, first, mustChange)

		require.NoError(t, r.store.DeleteRange(1, 1))
		require.ErrorIs(t, r.bootstrap(), raft.ErrCantBootstrap, "Raft now finishes it: Storage.resumeBootstrap can go")
	})
}
