package raftnode

import (
	"time"

	"github.com/hashicorp/raft"
)

// Consumer gives Raft its requests, after they have been corrected.
func (t *transport) Consumer() <-chan raft.RPC { return t.requests }

func (t *transport) passRequests() {
	done := t.node.ctx.Done()
	for {
		select {
		case request := <-t.NetworkTransport.Consumer():
			t.correct(request)
			select {
			case t.requests <- request:
			case <-done:
				return
			}
		case <-done:
			return
		}
	}
}

func (t *transport) correct(request raft.RPC) {
	n := t.node
	switch req := request.Command.(type) {
	case *raft.AppendEntriesRequest:
		correctAppend(req, n.storage.snapshots.Newest())
	case *raft.TimeoutNowRequest:
		t.stoodAt.Store(new(time.Now()))
	// Raft refuses any candidate but its leader until its own long timer has run
	// out (hashicorp/raft#12). A node that has lost that leader must not: the
	// candidate's version may hold no pre-vote but Raft's.
	case *raft.RequestPreVoteRequest:
		if leader := n.Leadership().Leader; leader != "" && n.Leaderless() {
			req.Addr = []byte(leader)
		}
	case *raft.RequestVoteRequest:
		req.LeadershipTransfer = req.LeadershipTransfer || (n.Leadership().Leader != "" && n.Leaderless())
	}
}

// correctAppend makes up for two faults in a follower's handling of entries.
func correctAppend(req *raft.AppendEntriesRequest, snapshot EntryID) {
	// Raft would commit up to the follower's own last entry. Past those that
	// this request vouches for, that may be a deposed leader's.
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, lastIndex(req))

	// Raft looks for the previous entry in the log, and in the snapshot only if
	// the log ends before that. A follower with a stale suffix would so refuse
	// what follows a snapshot, and be sent the snapshot again (hashicorp/raft#697).
	// A previous index of zero skips the check, which the snapshot has passed.
	if (EntryID{Index: req.PrevLogEntry, Term: req.PrevLogTerm}) == snapshot {
		req.PrevLogEntry, req.PrevLogTerm = 0, 0
	}
}
