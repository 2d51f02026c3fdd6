package server

import (
	"context"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

var errOutOfScope = &control.Error{Code: control.CodeDenied, Message: gateway.ErrOutOfScope.Error()}

func (p *peer) checkName(name string) error {
	if problem := locks.NameProblem(name); problem != "" {
		return &control.Error{Code: control.CodeInvalid, Message: problem}
	}
	if !p.rights.Allows(name) {
		return errOutOfScope
	}
	return nil
}

func (p *peer) validate(ctx context.Context, req control.ValidateRequest) (reply control.ValidateReply, err error) {
	name := string(req.Name)
	if err = p.checkName(name); err == nil {
		reply.Valid, err = p.node.Validate(ctx, name, req.Token, req.Stale)
	}
	return reply, err
}

func (p *peer) validateMany(
	ctx context.Context, req control.ValidateManyRequest,
) (reply control.ValidateManyReply, err error) {
	holds := make([]cluster.Hold, len(req.Holds))
	for i, h := range req.Holds {
		holds[i] = cluster.Hold{Name: string(h.Name), Token: h.Token}
		if err := p.checkName(holds[i].Name); err != nil {
			return reply, err
		}
	}
	reply.Valid, err = p.node.ValidateMany(ctx, holds, req.Stale)
	return reply, err
}

func (p *peer) get(ctx context.Context, req control.GetRequest) (reply control.GetReply, err error) {
	if err := p.checkName(string(req.Name)); err != nil {
		return reply, err
	}
	view, err := p.node.View(ctx, req.Stale)
	if err != nil {
		return reply, err
	}
	record, err := view.Get(locks.Key{Kind: locks.KindValue, Name: string(req.Name)})
	if v, ok := record.(*locks.ValueRecord); ok {
		if err := control.Reserve(ctx, len(v.Data)); err != nil {
			return reply, err
		}
		reply = control.GetReply{
			Data: []byte(v.Data), Tag: v.Tag, Version: v.Version, Expires: v.Deadline != locks.Forever,
		}
		if reply.Expires {
			reply.Remaining = v.Deadline.Sub(view.Time)
		}
	}
	return reply, err
}

func (p *peer) status(context.Context, control.None) (control.StatusReply, error) {
	s := p.node.Status()
	reply := control.StatusReply{
		Node: s.ID, Cluster: s.Cluster, Leader: s.Leader, Term: s.Term,
		Epoch: uint64(s.Applied.Position.Epoch), Batch: uint64(s.Applied.Position.Seq), Digest: s.Applied.Digest,
		Sessions: s.Applied.Sessions, Holds: s.Applied.Holds, Waiters: s.Applied.Waiters,
	}
	for _, m := range s.Members {
		reply.Members = append(reply.Members, control.Member{
			ID: m.ID, ClusterAddr: m.Addr, ClientAddr: m.ClientAddr, HTTPAddr: m.HTTPAddr, Voter: m.Voter, Alive: m.Alive,
			Version: m.Version,
		})
	}
	return reply, nil
}

func (p *peer) ready(ctx context.Context, _ control.None) (reply control.ReadyReply, err error) {
	reply.Readiness = health.Readiness(p.node.Readiness(ctx, 0))
	if reply.Problem == "" {
		stats, _ := p.node.Stats(ctx) // only a leader has any
		reply.Full = stats.StateMemory > stats.StateQuota
	}
	reply.Status, err = p.status(ctx, control.None{})
	return reply, err
}

// maxListed bounds the subscriptions in one reply.
const maxListed = 4096

func (p *peer) stats(ctx context.Context, _ control.None) (control.StatsReply, error) {
	s, err := p.node.Stats(ctx)
	reply := control.StatsReply{
		Connections: int(p.peers.Load()), Sessions: s.Sessions, Holds: s.Holds, Waiters: s.Waiters, Objects: s.Objects,
		Values: s.Values, ValueBytes: s.ValueBytes, Expiries: s.Expiries, SessionExpiries: s.SessionExpiries,
	}
	for _, o := range s.Outcomes {
		reply.Outcomes = append(reply.Outcomes,
			control.Outcome{Op: o.Op.String(), Status: o.Status.String(), Count: o.Count})
	}
	for _, c := range s.Contended {
		if p.rights.Allows(c.Name) {
			reply.Contended = append(reply.Contended, control.Contention{Name: []byte(c.Name), Count: c.Count})
		}
	}
	for _, sub := range s.Subscriptions {
		if p.rights.Allows(sub.Pattern) && len(reply.Subscriptions) < maxListed {
			reply.Subscriptions = append(reply.Subscriptions,
				control.Subscription{Pattern: []byte(sub.Pattern), Group: []byte(sub.Group), Listeners: sub.Listeners})
		}
	}
	return reply, p.refusal(err)
}
