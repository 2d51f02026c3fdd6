package cluster

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/hashicorp/raft"
)

const (
	raftIOTimeout = 2 * time.Second
	redialPause   = 50 * time.Millisecond
)

// transport is Raft's own, with its traps closed. A Raft address is the
// member's id, which the directory resolves.
type transport struct {
	*raft.NetworkTransport
	node     *Node
	inbound  chan net.Conn
	contacts contacts
}

func newTransport(n *Node) *transport {
	t := &transport{node: n, inbound: make(chan net.Conn)}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: streams{n, t.inbound}, Logger: n.libraryLog("raft"), MaxPool: 3, Timeout: raftIOTimeout,
		MsgpackUseNewTimeFormat: true,
		// A leader has one batch in flight, so a pipeline would add nothing but
		// its own ways to wedge after a stall.
		MaxRPCsInFlight: 1,
	})
	return t
}

// SetHeartbeatHandler keeps heartbeats on Raft's main loop. Its fast path runs
// them on the transport's goroutines, where they race with that loop's term.
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntries keeps trying a follower that is away. If Raft saw the failures
// it would back off for up to ten seconds, and be that late when it returns.
func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0
	if heartbeat {
		t.holdHeartbeat(id, req.Term)
	}
	for {
		sent := time.Now()
		err := t.NetworkTransport.AppendEntries(id, to, req, resp)
		if err == nil && len(req.Entries) > 0 {
			if err := t.node.store.settle(); err != nil { // see overlap.go
				return err
			}
		}
		if err == nil && resp.Success && !heartbeat {
			t.contacts.note(id, sent) // only now does Raft hear of it
		}
		if err == nil || heartbeat || !t.worthRetrying(id, req.Term) {
			return err
		}
	}
}

// InstallSnapshot waits for the follower first, for the same reason.
func (t *transport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	for {
		conn, err := t.node.dialNode(t.node.ctx, id, linkRaft)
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
	n := t.node
	if !pause(n.ctx, redialPause, nil) || !n.running.Load() {
		return false
	}
	_, member := n.member(id)
	return member && n.raft.State() == raft.Leader && n.raft.CurrentTerm() == term
}

func header(from raft.ServerID) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(from), Addr: []byte(from)}
}

// electSelf has this node's Raft stand for election now. That is always safe.
func (t *transport) electSelf() error {
	id := t.node.id
	return t.TimeoutNow(id, raft.ServerAddress(id), &raft.TimeoutNowRequest{RPCHeader: header(id)}, new(raft.TimeoutNowResponse))
}

// learnCommit tells this node's Raft of a commit, in the words that its leader
// would use after the next idle timeout. Raft checks the entry's term as usual.
func (t *transport) learnCommit(leader raft.ServerID, p readPoint) error {
	id := t.node.id
	return t.NetworkTransport.AppendEntries(id, raft.ServerAddress(id), &raft.AppendEntriesRequest{
		RPCHeader: header(leader), Term: p.Term, PrevLogEntry: p.Index, PrevLogTerm: p.Term, LeaderCommitIndex: p.Index,
	}, new(raft.AppendEntriesResponse))
}

// streams is the raft.StreamLayer over a node's links.
type streams struct {
	node    *Node
	inbound chan net.Conn
}

func (s streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.inbound:
		return conn, nil
	case <-s.node.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s streams) Dial(to raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	n := s.node
	if raft.ServerID(to) == n.id {
		near, far := net.Pipe()
		handOver(n.ctx, s.inbound, n.own(far))
		return near, nil
	}
	ctx, cancel := context.WithTimeout(n.ctx, timeout)
	defer cancel()
	return n.dialNode(ctx, raft.ServerID(to), linkRaft)
}

func (streams) Close() error     { return nil }
func (s streams) Addr() net.Addr { return idAddr(s.node.id) }

type idAddr raft.ServerID

func (idAddr) Network() string  { return "quorlock" }
func (a idAddr) String() string { return string(a) }
