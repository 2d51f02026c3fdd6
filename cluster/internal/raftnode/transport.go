package raftnode

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

const (
	// pooledConns is how many idle connections Raft keeps to each peer.
	pooledConns = 3
	// maxAppendBytes bounds the entries in one message, unless it has only one.
	maxAppendBytes = 512 << 10
)

// transport is Raft's own, with corrections. A Raft address is the member's ID,
// which the network resolves. It is one with its Node: Raft, its storage and its
// transport make one argument for safety (see asyncappend.go).
type transport struct {
	*raft.NetworkTransport
	node     *Node
	requests chan raft.RPC

	received    atomic.Uint64 // see progress.go
	askReceived peernet.Caller[bool, uint64]

	refusedIn atomic.Uint64             // the last term in which a peer refused this node its vote
	stoodAt   atomic.Pointer[time.Time] // when this node was last told to stand, by itself or a leader
}

func newTransport(n *Node) *transport {
	t := &transport{node: n, requests: make(chan raft.RPC)}
	network, inbound := n.cfg.Network, make(chan net.Conn)
	network.Handle(peernet.Raft, network.Enqueue(inbound))
	t.askReceived = receivedMethod.Serve(network, func(bool) (uint64, error) { return t.received.Load(), nil })
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: streams{t, inbound}, Logger: libraryLog(n.ctx, n.cfg.Logger, "raft"), MaxPool: pooledConns,
		Timeout:                 0, // see progress.go
		MsgpackUseNewTimeFormat: true,
	})
	return t
}

// SetHeartbeatHandler keeps heartbeats on Raft's main loop. Its fast path runs
// them on the transport's goroutines, where they race with that loop's term
// (hashicorp/raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// pastDeadConns repeats a request that fails quickly, until it has had a new
// connection. Raft pools connections without watching them, so all, and the spares, may be to a
// process that has since restarted. A vote that is lost so costs an election timeout.
func (t *transport) pastDeadConns(send func() error) error {
	began := time.Now()
	for tries := 1; ; tries++ {
		err := send()
		if err == nil || tries > pooledConns+peernet.MaxSpares || errors.Is(err, errDial) || time.Since(began) > timing.MinExchange {
			return err
		}
	}
}

func (t *transport) RequestVote(id raft.ServerID, to raft.ServerAddress,
	req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse,
) error {
	if err := t.node.storage.saveTerm(); err != nil {
		return err
	}
	err := t.pastDeadConns(func() error { return t.NetworkTransport.RequestVote(id, to, req, resp) })
	if err == nil && !resp.Granted {
		t.refusedIn.Store(req.Term)
	}
	return err
}

func (t *transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress,
	req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse,
) error {
	return t.pastDeadConns(func() error { return t.NetworkTransport.RequestPreVote(id, to, req, resp) })
}

// AppendEntries sends entries in messages of bounded size, where Raft would put
// 64 of any size into one.
func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress,
	req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse,
) error {
	if heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0; heartbeat {
		return t.NetworkTransport.AppendEntries(id, to, req, resp)
	}
	if t.termIsOver(req.Term) {
		return raft.ErrLeadershipLost
	}
	for _, part := range split(req) {
		if err := t.appendUntilAnswered(id, to, part, resp); err != nil || !resp.Success {
			return err
		}
		if err := t.acknowledged(part); err != nil {
			return err
		}
	}
	return nil
}

// termIsOver must be asked after a request has been read from the log. Raft may build
// one more once it is deposed, and so send its successor's entries in its own term.
func (t *transport) termIsOver(term uint64) bool { return t.node.storage.Vote().CurrentTerm != term }

// acknowledged must return before Raft hears that a follower has taken a message.
func (t *transport) acknowledged(req *raft.AppendEntriesRequest) error {
	if len(req.Entries) == 0 {
		return nil
	}
	t.node.noteProgress()
	return t.node.storage.waitDurableUpTo(lastIndex(req)) // see asyncappend.go
}

func lastIndex(req *raft.AppendEntriesRequest) uint64 {
	return req.PrevLogEntry + uint64(len(req.Entries))
}

func split(req *raft.AppendEntriesRequest) (parts []*raft.AppendEntriesRequest) {
	previous := EntryID{Index: req.PrevLogEntry, Term: req.PrevLogTerm}
	for rest := req.Entries; ; {
		part := *req
		part.PrevLogEntry, part.PrevLogTerm = previous.Index, previous.Term
		part.Entries, rest = splitEntries(rest)
		// As correctAppend does, for followers whose version lacks it.
		part.LeaderCommitIndex = min(req.LeaderCommitIndex, lastIndex(&part))
		if parts = append(parts, &part); len(rest) == 0 {
			return parts
		}
		last := part.Entries[len(part.Entries)-1]
		previous = EntryID{Index: last.Index, Term: last.Term}
	}
}

func splitEntries(entries []*raft.Log) (message, rest []*raft.Log) {
	size := 0
	for i, entry := range entries {
		size += len(entry.Data)
		if size > maxAppendBytes && i > 0 {
			return entries[:i], entries[i:]
		}
	}
	return entries, nil
}

// appendUntilAnswered keeps trying a follower that is away. If Raft saw the
// failures it would back off for up to ten seconds, and be that late when it returns.
func (t *transport) appendUntilAnswered(id raft.ServerID, to raft.ServerAddress,
	req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse,
) error {
	for {
		err := t.pastDeadConns(func() error { return t.NetworkTransport.AppendEntries(id, to, req, resp) })
		if err == nil || !t.worthRetrying(id, req.Term) {
			return err
		}
	}
}

// InstallSnapshot waits for the follower first, for the same reason.
func (t *transport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress,
	req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader,
) error {
	if t.termIsOver(req.Term) {
		return raft.ErrLeadershipLost
	}
	for {
		conn, err := t.node.cfg.Network.Dial(t.node.ctx, id, peernet.Raft)
		if err == nil {
			_ = conn.Close()
			return t.NetworkTransport.InstallSnapshot(id, to, req, resp, data)
		}
		if !t.worthRetrying(id, req.Term) {
			return err
		}
	}
}

func (t *transport) worthRetrying(id raft.ServerID, term uint64) bool {
	if !wait.Sleep(t.node.ctx, timing.RedialPause, nil) {
		return false
	}
	r := t.node.storage.raft.Load()
	return r != nil && membersOf(r).Has(id) && r.State() == raft.Leader && r.CurrentTerm() == term
}
