package cluster

import "github.com/hashicorp/raft"

// Consumer gives Raft its requests, after correctAppend.
func (t *transport) Consumer() <-chan raft.RPC { return t.requests }

func (t *transport) passRequests() {
	done := t.node.ctx.Done()
	for {
		select {
		case request := <-t.NetworkTransport.Consumer():
			if req, ok := request.Command.(*raft.AppendEntriesRequest); ok {
				correctAppend(req, t.node.snapshots.newest())
			}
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

// correctAppend makes up for two faults in a follower's handling of entries.
func correctAppend(req *raft.AppendEntriesRequest, snapshot entryID) {
	// Raft would commit up to the follower's own last entry. Past those that
	// this request vouches for, that may be a deposed leader's.
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))

	// Raft looks for the previous entry in the log, and in the snapshot only if
	// the log ends before that. A follower with a stale suffix would so refuse
	// what follows a snapshot, and be sent the snapshot again (hashicorp/raft#697).
	// A previous index of zero skips the check, which the snapshot has passed.
	if (entryID{req.PrevLogEntry, req.PrevLogTerm}) == snapshot {
		req.PrevLogEntry, req.PrevLogTerm = 0, 0
	}
}
