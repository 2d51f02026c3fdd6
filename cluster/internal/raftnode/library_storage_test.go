package raftnode

import (
	"errors"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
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
			require.Equal(t, []string{string(datadir.CurrentTermKey), string(voteTermKey), string(voteCandidateKey)}, *keys,
				"a vote %s is saved differently: Storage.Set and SetUint64 are NOT SAFE until they change or go", name)
		})
	}
}

func TestLibraryGivesHalfAVoteToTheLastCandidate(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		// b had its vote in term 1. A crash has cut short the vote for c in term 2.
		require.NoError(t, errors.Join(r.store.Set(voteCandidateKey, []byte("b")),
			r.store.SetUint64(datadir.CurrentTermKey, 2), r.store.SetUint64(voteTermKey, 2)))
		r.start()
		require.True(t, r.grants(&raft.RequestVoteRequest{RPCHeader: header("b"), Term: 2}),
			"a candidate with an empty log is now refused: Storage may leave a vote's writes in Raft's order")
	})
}

func TestLibraryCannotFinishHalfABootstrap(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		const mustChange = "a bootstrap is written differently: Storage.resumeBootstrap must change"
		r.store = raft.NewInmemStore()
		keys := r.recordWrites()
		require.NoError(t, r.bootstrap())
		require.Equal(t, []string{string(datadir.CurrentTermKey), "log"}, *keys, mustChange)
		var first raft.Log
		require.NoError(t, r.store.GetLog(1, &first))
		members := raft.EncodeConfiguration(bareVoters)
		require.Equal(t, raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members}, first, mustChange)

		require.NoError(t, r.store.DeleteRange(1, 1))
		require.ErrorIs(t, r.bootstrap(), raft.ErrCantBootstrap, "Raft now finishes it: Storage.resumeBootstrap can go")
	})
}

func TestLibraryPanicsIfItCannotSaveItsTerm(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		r.beforeWrite = func(string) error { return errors.New("the disk is full") }
		require.PanicsWithError(t, "failed to save current term: the disk is full", r.start,
			"the Goexit in Storage.SetUint64 and the recover in startRaft may go")
	})
}

func TestLibraryShutsDownAfterItsMainLoopHasExited(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		var full atomic.Bool
		r.beforeWrite = func(string) error {
			if full.Load() {
				runtime.Goexit()
			}
			return nil
		}
		r.start()
		full.Store(true)
		answer := <-r.send(&raft.RequestVoteRequest{RPCHeader: header("b"), Term: 2, LastLogIndex: 1, LastLogTerm: 1}, nil)
		require.False(t, answer.Response.(*raft.RequestVoteResponse).Granted, "the Goexit in Storage.SetUint64 is NOT SAFE")
		// If this deadlocks, so does a node after that Goexit.
		require.NoError(t, r.Shutdown().Error())
	})
}
