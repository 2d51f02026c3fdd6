package raftnode

import (
	"bufio"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// appendEntriesRPC opens that request in Raft's wire format. The request
// follows in msgpack, and its answer is an error text and the response.
const appendEntriesRPC = 0

var errPipelineEnded = errors.New("the pipeline has ended")

// pipeline sends a follower entries without waiting for it to answer the last. Raft's
// own has a fixed depth, which builds a queue at a slow disk, and it can hang after a
// stall (hashicorp/raft#612). This one keeps to a [timing.Window]. While that is
// full Raft gathers entries, so a slow disk gets fewer and larger writes.
//
// Raft sends on one goroutine, and receive runs on another.
type pipeline struct {
	transport *transport
	to        raft.ServerID
	conn      net.Conn
	out       *bufio.Writer
	encoder   *codec.Encoder

	unanswered chan *message
	answered   chan raft.AppendFuture // unbuffered, so that Raft has all that no longer count as in flight
	room       chan struct{}          // wakes the sender
	ended      chan struct{}
	end        func()

	inFlight, bytes, window atomic.Int64
	// draining is set when Raft must go back to single requests. It is told once all
	// have been answered, because after a failure it sends nothing until a time-out.
	draining atomic.Bool
}

// message implements raft.AppendFuture.
type message struct {
	request  *raft.AppendEntriesRequest
	response raft.AppendEntriesResponse
	bytes    int64
	sentAt   time.Time
}

func (m *message) Error() error                          { return nil }
func (m *message) Start() time.Time                      { return m.sentAt }
func (m *message) Request() *raft.AppendEntriesRequest   { return m.request }
func (m *message) Response() *raft.AppendEntriesResponse { return &m.response }

// AppendEntriesPipeline takes only a connection that is open already, because Raft
// sends nothing while it waits. It asks again after each single request.
func (t *transport) AppendEntriesPipeline(id raft.ServerID, _ raft.ServerAddress) (raft.AppendPipeline, error) {
	conn := t.node.cfg.Network.TakeSpare(id, peernet.Raft)
	if conn == nil {
		return nil, raft.ErrPipelineReplicationNotSupported
	}
	p := newPipeline(t, id, conn)
	t.node.tasks.Go(p.receive)
	return p, nil
}

func newPipeline(t *transport, to raft.ServerID, conn net.Conn) *pipeline {
	p := &pipeline{
		transport: t, to: to, conn: conn, out: bufio.NewWriter(conn),
		unanswered: make(chan *message, timing.MaxWindow), answered: make(chan raft.AppendFuture),
		room: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	p.encoder = codec.NewEncoder(p.out, new(codec.MsgpackHandle))
	p.end = sync.OnceFunc(func() {
		close(p.ended)
		_ = conn.Close()
	})
	p.window.Store(1)
	return p
}

func (p *pipeline) Consumer() <-chan raft.AppendFuture { return p.answered }

func (p *pipeline) Close() error {
	p.end()
	return nil
}

// AppendEntries returns when there is room for another message. After a full one it
// sends the rest of the log too, for which Raft would wait for new entries or time-outs.
func (p *pipeline) AppendEntries(req *raft.AppendEntriesRequest, _ *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	last := p.transport.node.storage.newest()
	for !p.transport.termIsOver(req.Term) {
		var m *message
		for _, part := range split(req) {
			m = p.send(part)
			if !p.await(func() bool { return p.inFlight.Load() < p.window.Load() && p.bytes.Load() < maxAppendBytes }) {
				return nil, errPipelineEnded
			}
		}
		lags := len(req.Entries) == cachedEntries && lastIndex(req) < last
		if p.draining.Load() || (lags && p.advance(req, last) != nil) {
			p.await(func() bool { return p.inFlight.Load() == 0 })
			return nil, errPipelineEnded
		}
		if !lags {
			return m, nil
		}
	}
	return nil, raft.ErrLeadershipLost
}

// advance makes Raft's own request into the one that follows it, because Raft goes on
// after the last entry that it finds there. It fails if the follower needs a snapshot.
func (p *pipeline) advance(req *raft.AppendEntriesRequest, last uint64) error {
	sent := req.Entries[len(req.Entries)-1]
	entries := make([]*raft.Log, min(last-sent.Index, cachedEntries))
	for i := range entries {
		entries[i] = new(raft.Log)
		if err := p.transport.node.storage.GetLog(sent.Index+1+uint64(i), entries[i]); err != nil {
			return err
		}
	}
	req.PrevLogEntry, req.PrevLogTerm, req.Entries = sent.Index, sent.Term, entries
	return nil
}

func (p *pipeline) send(req *raft.AppendEntriesRequest) *message {
	m := &message{request: req, sentAt: time.Now()}
	for _, entry := range req.Entries {
		m.bytes += int64(len(entry.Data))
	}
	p.inFlight.Add(1)
	p.bytes.Add(m.bytes)
	p.unanswered <- m // first, so that receive times the write too
	if errors.Join(p.out.WriteByte(appendEntriesRPC), p.encoder.Encode(req), p.out.Flush()) != nil {
		_ = p.conn.Close()
	}
	return m
}

// await reports false if the pipeline ends first.
func (p *pipeline) await(cond func() bool) bool {
	for !cond() {
		select {
		case <-p.room:
		case <-p.ended:
			return false
		}
	}
	return true
}

// receive passes the answers to Raft in order, up to the first refusal. Once the
// connection has failed, it repeats each message as a single request.
func (p *pipeline) receive() {
	defer p.end()
	t, decoder := p.transport, codec.NewDecoder(bufio.NewReader(p.conn), new(codec.MsgpackHandle))
	var window timing.Window
	for {
		var m *message
		select {
		case m = <-p.unanswered:
		case <-p.ended:
			return
		}
		if p.draining.Load() || !p.readAnswer(decoder, m) {
			p.draining.Store(true)
			if p.hasEnded() || t.appendUntilAnswered(p.to, raft.ServerAddress(p.to), m.request, &m.response) != nil {
				return
			}
		}
		if m.response.Success && t.acknowledged(m.request) != nil {
			return
		}
		if len(m.request.Entries) > 0 {
			distance := t.node.cfg.Timeouts.Distance(identity.Name(p.to))
			p.window.Store(int64(window.Observe(time.Since(m.sentAt), distance)))
		}
		select {
		case p.answered <- m:
		case <-p.ended:
			return
		}
		if !m.response.Success {
			return
		}
		p.bytes.Add(-m.bytes)
		p.inFlight.Add(-1)
		select {
		case p.room <- struct{}{}:
		default:
		}
	}
}

func (p *pipeline) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *pipeline) readAnswer(decoder *codec.Decoder, m *message) bool {
	defer p.transport.watch(p.conn, p.to, m.bytes)()
	var refusal string
	if decoder.Decode(&refusal) != nil || decoder.Decode(&m.response) != nil || refusal != "" {
		_ = p.conn.Close()
		return false
	}
	return true
}
