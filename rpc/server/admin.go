package server

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

var errNotAdmin = &control.Error{Code: control.CodeDenied, Message: "this needs an administrator's credential"}

// adminMethods adds the methods that need an administrator's rights.
func adminMethods(mux control.Mux[*peer]) {
	handleAdmin(mux, control.Break, (*peer).breakHold)
	handleAdmin(mux, control.Evict, (*peer).evict)
	handleAdmin(mux, control.AddMember, (*peer).addMember)
	handleAdmin(mux, control.RemoveMember, memberChange("removed a member", (*cluster.Node).RemoveMember))
	handleAdmin(mux, control.PromoteMember, memberChange("promoted a member", (*cluster.Node).PromoteMember))
	handleAdmin(mux, control.DemoteMember, memberChange("demoted a member", (*cluster.Node).DemoteMember))
	handleAdmin(mux, control.Transfer, memberChange("transferred leadership", (*cluster.Node).TransferLeadership))
	handleAdmin(mux, control.Backup, (&backups{streams: make(map[*peer]*backupStream)}).next)
}

type handler[Request, Reply any] = func(*peer, context.Context, Request) (Reply, error)

func handleAdmin[Request, Reply any](
	mux control.Mux[*peer], m control.Method[Request, Reply], do handler[Request, Reply],
) {
	control.Handle(mux, m, func(p *peer, ctx context.Context, req Request) (reply Reply, err error) {
		if !p.rights.Admin {
			return reply, errNotAdmin
		}
		reply, err = do(p, ctx, req)
		if errors.Is(err, cluster.ErrRefusedChange) {
			return reply, &control.Error{Code: control.CodeInvalid, Message: reasonOf(err)}
		}
		return reply, p.refusal(err)
	})
}

// reasonOf returns why a change was refused, without the word "refused", which the client adds.
func reasonOf(err error) string {
	var refusal interface{ Reason() string }
	if errors.As(err, &refusal) {
		return refusal.Reason()
	}
	return err.Error()
}

// audit logs what an administrator did. The credential and address are known;
// the rest is what the client says of itself.
func (p *peer) audit(by control.Actor, what string, args ...any) {
	from := strings.TrimSpace(fmt.Sprintf("%.256s pid %d %.256s", by.Host, by.PID, by.Label))
	p.log.Warn("an administrator "+what,
		append(args, "credential", p.rights.Name, "from", p.remote.String(), "client", from)...)
}

func (p *peer) breakHold(ctx context.Context, req control.BreakRequest) (control.Found, error) {
	name := string(req.Name)
	if err := p.checkName(name); err != nil || req.Token == 0 {
		return control.Found{}, err
	}
	broken, err := p.node.Break(ctx, name, req.Token)
	if len(broken) > 0 && err == nil {
		p.audit(req.By, "broke a lock", "name", name, "token", req.Token)
	}
	return control.Found{Found: len(broken) > 0}, err
}

func (p *peer) evict(ctx context.Context, req control.EvictRequest) (control.Found, error) {
	found, err := p.node.Evict(ctx, req.Session)
	if found && err == nil {
		p.audit(req.By, "ended a session", "session", req.Session)
	}
	return control.Found{Found: found}, err
}

func (p *peer) addMember(ctx context.Context, req control.MemberRequest) (control.Added, error) {
	id, err := p.node.AddMember(ctx, req.Node)
	if err == nil {
		p.audit(req.By, "added a member", "node", id)
	}
	return control.Added{ID: id}, err
}

func memberChange(
	what string, do func(*cluster.Node, context.Context, string) error,
) handler[control.MemberRequest, control.None] {
	return func(p *peer, ctx context.Context, req control.MemberRequest) (control.None, error) {
		err := do(p.node, ctx, req.Node)
		if err == nil {
			p.audit(req.By, what, "node", req.Node)
		}
		return control.None{}, err
	}
}
