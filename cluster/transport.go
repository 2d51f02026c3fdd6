package cluster

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// pooledConns is how many idle connections Raft keeps to each peer.
	pooledConns = 3
	// maxAppendBytes bounds the entries in one message, unless it has only one.
	maxAppendBytes = 512 << 10
)

// transport is Raft's own, with its traps closed. A Raft address is the
// member's id, which the directory resolves.
type transport struct {
	*raft.NetworkTransport
	node      *Node
	inbound   chan net.Conn
	requests  chan raft.RPC
	received  atomic.Uint64             // see progress.go
	refusedIn atomic.Uint64             // the last term in which a peer refused this node its vote
	stoodAt   atomic.Pointer[time.Time] // when this node was last told to stand, by itself or a leader
}

func newTransport(n *Node) *transport {
	t := &transport{node: n, inbound: make(chan net.Conn), requests: make(chan raft.RPC)}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: streams{n, t.inbound}, Logger: n.libraryLog("raft"), MaxPool: pooledConns,
		Timeout:                 0, // see progress.go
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

// pastDeadConns repeats a request that fails quickly, until it has had a new
// connection. Raft pools connections without watching them, so all may be to a
// process that has since restarted. A vote that is lost so costs an election timeout.
func (t *transport) pastDeadConns(send func() error) error {
	began := time.Now()
	for tries := 1; ; tries++ {
		err := send()
		if err == nil || tries > pooledConns || errors.Is(err, errDial) || time.Since(began) > leastTimeout {
			return err
		}
	}
}

func (t *transport) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	err := t.pastDeadConns(func() error { return t.NetworkTransport.RequestVote(id, to, req, resp) })
	if err == nil && !resp.Granted {
		t.refusedIn.Store(req.Term)
	}
	return err
}

func (t *transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return t.pastDeadConns(func() error { return t.NetworkTransport.RequestPreVote(id, to, req, resp) })
}

// AppendEntries sends entries in messages of bounded size, where Raft would put
// 64 of any size into one.
func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	if heartbeat := req.PrevLogEntry == 0 && len(req.Entries) == 0; heartbeat {
		return t.NetworkTransport.AppendEntries(id, to, req, resp)
	}
	part, rest := *req, req.Entries
	for {
		part.Entries, rest = splitEntries(rest)
		// As correctAppend does, for followers whose version lacks it.
		part.LeaderCommitIndex = min(req.LeaderCommitIndex, part.PrevLogEntry+uint64(len(part.Entries)))
		if err := t.appendUntilAnswered(id, to, &part, resp); err != nil || !resp.Success {
			return err
		}
		if len(part.Entries) > 0 {
			t.node.noteProgress()
			if err := t.node.store.settle(); err != nil { // see overlap.go
				return err
			}
		}
		if len(rest) == 0 {
			return nil
		}
		last := part.Entries[len(part.Entries)-1]
		part.PrevLogEntry, part.PrevLogTerm = last.Index, last.Term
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
func (t *transport) appendUntilAnswered(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	for {
		err := t.pastDeadConns(func() error { return t.NetworkTransport.AppendEntries(id, to, req, resp) })
		if err == nil || !t.worthRetrying(id, req.Term) {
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

// withdraw makes a candidate a follower, which no call of Raft's does. It asks
// for a vote in the next term, for nobody and with an empty log. Raft refuses
// that, and takes the term unless it knows a leader by then.
func (t *transport) withdraw(term uint64) error {
	id, nobody := t.node.id, raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, Addr: []byte("nobody")}
	req := &raft.RequestVoteRequest{RPCHeader: nobody, Term: term + 1}
	return t.NetworkTransport.RequestVote(id, raft.ServerAddress(id), req, new(raft.RequestVoteResponse))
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
		return &inboundConn{Conn: conn, node: s.node}, nil
	case <-s.node.ctx.Done():
		return nil, net.ErrClosed
	}
}

var errDial = errors.New("cannot connect")

func (s streams) Dial(to raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	n, id := s.node, raft.ServerID(to)
	if id == n.id {
		near, far := net.Pipe()
		handOver(n.ctx, s.inbound, n.own(far))
		return &outboundConn{Conn: near, node: n, to: id}, nil
	}
	conn, err := n.dialNode(n.ctx, id, linkRaft)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errDial, err)
	}
	return &outboundConn{Conn: conn, node: n, to: id}, nil
}

func (streams) Close() error     { return nil }
func (s streams) Addr() net.Addr { return idAddr(s.node.id) }

type idAddr raft.ServerID

func (idAddr) Network() string  { return "quorlock" }
func (a idAddr) String() string { return string(a) }
