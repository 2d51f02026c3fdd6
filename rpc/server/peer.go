package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// connCount counts connections of one kind.
type connCount struct{ atomic.Int64 }

// enter counts one more, unless there are limit already.
func (c *connCount) enter(limit int) bool {
	if c.Add(1) > int64(limit) {
		c.leave()
		return false
	}
	return true
}

func (c *connCount) leave() { c.Add(-1) }

// peer is one control channel.
type peer struct {
	*Server
	who        auth.Identity
	rights     gateway.Rights
	remote     net.Addr
	leaveLobby func()

	mu         sync.Mutex
	counted    *connCount // set by hello, before any other call
	attachment *cluster.Attachment
	abandon    context.CancelFunc // ends the last attach
	attaching  sync.Mutex
}

func methods() control.Mux[*peer] {
	mux := make(control.Mux[*peer])
	control.Handle(mux, control.Hello, (*peer).hello)
	control.Handle(mux, control.Ping, (*peer).ping)
	control.Handle(mux, control.Attach, (*peer).attach)
	control.Handle(mux, control.Renew, (*peer).renew)
	control.Handle(mux, control.EndSession, (*peer).endSession)
	control.Handle(mux, control.Validate, (*peer).validate)
	control.Handle(mux, control.ValidateMany, (*peer).validateMany)
	control.Handle(mux, control.List, (*peer).list)
	control.Handle(mux, control.Get, (*peer).get)
	control.Handle(mux, control.Status, (*peer).status)
	control.Handle(mux, control.Ready, (*peer).ready)
	control.Handle(mux, control.Stats, (*peer).stats)
	adminMethods(mux)
	return mux
}

func (s *Server) serveControl(conn net.Conn, who auth.Identity, leaveLobby func()) error {
	p := &peer{Server: s, who: who, rights: gateway.RightsOf(who), remote: conn.RemoteAddr(), leaveLobby: leaveLobby}
	err := s.mux.Serve(s.ctx, conn, p, &s.load)
	p.replace(nil)
	if p.counted != nil {
		p.counted.leave()
	}
	return err
}

func (p *peer) replace(a *cluster.Attachment) {
	p.mu.Lock()
	old := p.attachment
	p.attachment = a
	if a != nil && p.counted == &p.standbys {
		p.standbys.leave()
		p.peers.Add(1) // whatever the limit: its holds are at stake
		p.counted = &p.peers
	}
	p.mu.Unlock()
	if old != nil {
		old.Close()
	}
}

func (p *peer) attached() (*cluster.Attachment, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.attachment == nil {
		return nil, &control.Error{Code: control.CodeInvalid, Message: "no session is attached to this connection"}
	}
	return p.attachment, nil
}

func (p *peer) hello(_ context.Context, req control.HelloRequest) (control.Welcome, error) {
	count, limit := &p.peers, p.maxConnections
	if req.Standby {
		count = &p.standbys
	}
	if req.Resuming || req.Standby {
		limit *= 2 // its old connection may still be counted, or its spare queue pair
	}
	if !count.enter(limit) {
		err := &control.Error{
			Code:    control.CodeFull,
			Message: fmt.Sprintf("the node's limit of %d connections is reached", p.maxConnections),
		}
		p.refusals.note("client", p.remote, err)
		return control.Welcome{}, err
	}
	p.counted = count
	p.leaveLobby()
	return p.welcome(), nil
}

func (p *peer) ping(context.Context, control.None) (control.Welcome, error) { return p.welcome(), nil }

func (s *Server) welcome() control.Welcome {
	status := s.node.Status()
	w := control.Welcome{Node: status.ID, Cluster: status.Cluster, Spares: true}
	for _, m := range status.Members {
		if m.ClientAddr == "" {
			continue
		}
		w.Servers = append(w.Servers, m.ClientAddr)
		if m.ID == status.Leader {
			w.Leader = m.ClientAddr
		}
	}
	if i := slices.Index(w.Servers, s.addr); i >= 0 && !slices.Contains(w.Servers[i+1:], s.addr) {
		w.Addr = s.addr
	}
	return w
}

// attach supersedes any earlier one on the connection. A client leaves its
// request behind on a follower when another node has answered.
func (p *peer) attach(ctx context.Context, req control.AttachRequest) (control.Attached, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p.mu.Lock()
	if p.abandon != nil {
		p.abandon()
	}
	p.abandon = cancel
	p.mu.Unlock()
	p.attaching.Lock()
	defer p.attaching.Unlock()

	a, err := p.node.Attach(ctx, cluster.AttachRequest{
		Session: req.Session, Secret: req.Secret, TTL: req.TTL, Scope: p.who.Prefixes,
		Patience: min(req.Patience, maxAttachWait),
		Identity: locks.Identity{Host: req.Host, PID: req.PID, Label: req.Label, Kind: p.kindOf(req)},
	})
	if err != nil {
		return control.Attached{}, p.refusal(err)
	}
	p.replace(a)
	w := p.welcome()
	reply := control.Attached{
		Renewal: control.Renewal{Time: a.Renewal.Time, Deadline: a.Renewal.Deadline, Servers: w.Servers},
		Session: a.Session, Secret: a.Secret, Cluster: w.Cluster, HoldOff: p.node.Status().HoldOff,
	}
	reply.Ticket, reply.Ring = p.tickets.issue(a, p.ring)
	return reply, nil
}

// kindOf lets only a node be a proxy, since listings do not show the session behind a proxy's holds.
func (p *peer) kindOf(req control.AttachRequest) locks.ClientKind {
	if req.Proxy && (p.who.Role == auth.Node || !p.node.Guard().Secured()) {
		return locks.ProxyClient
	}
	return locks.DirectClient
}

func (p *peer) renew(ctx context.Context, req control.RenewRequest) (control.Renewal, error) {
	a, err := p.attached()
	if err != nil {
		return control.Renewal{}, err
	}
	r, err := a.Renew(ctx, req.Acked)
	return control.Renewal{Time: r.Time, Deadline: r.Deadline, Servers: p.welcome().Servers}, p.refusal(err)
}

func (p *peer) endSession(ctx context.Context, _ control.None) (control.None, error) {
	a, err := p.attached()
	if err == nil {
		err = p.refusal(a.EndSession(ctx))
	}
	return control.None{}, err
}

// codes has the protocol's code for each way in which the table can refuse a session.
var codes = map[locks.Status]control.Code{
	locks.Invalid: control.CodeInvalid, locks.Full: control.CodeFull, locks.SessionExpired: control.CodeSessionExpired,
}

// refusal puts an error of the node's into the protocol's terms.
func (s *Server) refusal(err error) error {
	if errors.Is(err, cluster.ErrNotLeader) {
		e := &control.Error{Code: control.CodeNotLeader, Message: "it knows of no leader", Leader: s.welcome().Leader}
		if e.Leader != "" {
			e.Message = "it follows " + e.Leader
		}
		return e
	}
	var rule *locks.Error
	if errors.As(err, &rule) {
		return &control.Error{Code: cmp.Or(codes[rule.Status], control.CodeUnavailable), Message: rule.Detail}
	}
	return err
}
