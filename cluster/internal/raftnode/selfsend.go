package raftnode

import "github.com/hashicorp/raft"

// Raft has no calls for these, so the node sends its own Raft the messages that have the effect.

func header(from raft.ServerID) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(from), Addr: []byte(from)}
}

// electSelf has this node's Raft stand for election now. That is always safe.
func (t *transport) electSelf() error {
	id := t.node.id
	req := &raft.TimeoutNowRequest{RPCHeader: header(id)}
	return t.TimeoutNow(id, raft.ServerAddress(id), req, new(raft.TimeoutNowResponse))
}

// withdraw makes a candidate a follower, which no call of Raft's does. It asks
// for a vote in the next term, for nobody and with an empty log. Raft refuses
// that, and takes the term unless it knows a leader by then.
func (t *transport) withdraw(term uint64) error {
	id, nobody := t.node.id, raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, Addr: []byte("nobody")}
	req := &raft.RequestVoteRequest{RPCHeader: nobody, Term: term + 1}
	return t.NetworkTransport.RequestVote(id, raft.ServerAddress(id), req, new(raft.RequestVoteResponse))
}

// learnCommit tells this node's Raft of a commit, with the message that its leader
// would send after the next idle timeout (hashicorp/raft#28). Raft checks the
// entry's term as usual.
func (t *transport) learnCommit(leader raft.ServerID, entry EntryID) error {
	id := t.node.id
	return t.NetworkTransport.AppendEntries(id, raft.ServerAddress(id), &raft.AppendEntriesRequest{
		RPCHeader: header(leader), Term: entry.Term,
		PrevLogEntry: entry.Index, PrevLogTerm: entry.Term, LeaderCommitIndex: entry.Index,
	}, new(raft.AppendEntriesResponse))
}
