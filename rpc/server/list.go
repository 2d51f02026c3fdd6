package server

import (
	"context"
	"strings"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// A page is bounded in names, in claims shown for each, and in claims in all.
const (
	defaultPage  = 100
	maxPage      = 1000
	maxShown     = 256
	maxPageShown = 2048
)

func (p *peer) list(ctx context.Context, req control.ListRequest) (reply control.ListReply, err error) {
	prefix := string(req.Prefix)
	if req.Exact {
		if err := p.checkName(prefix); err != nil {
			return reply, err
		}
	}
	view, err := p.node.View(ctx, req.Stale)
	if err != nil {
		return reply, err
	}
	if req.Exact {
		lock, err := describeLock(ctx, view, prefix)
		return control.ListReply{Locks: []control.Lock{lock}}, err
	}
	limit, shown := min(req.Limit, maxPage), 0
	if limit <= 0 {
		limit = defaultPage
	}
	visible := p.rights.Narrow(prefix)
	for after := string(req.After); ; {
		name, err := nextHeld(view, visible, after)
		if name == "" || err != nil {
			return reply, err
		}
		reply.More = len(reply.Locks) == limit || shown >= maxPageShown
		if reply.More {
			return reply, nil
		}
		lock, err := describeLock(ctx, view, name)
		if err != nil {
			return reply, err
		}
		reply.Locks, shown, after = append(reply.Locks, lock), shown+len(lock.Holders)+len(lock.Waiters), name
	}
}

// nextHeld returns the first held name after the given one that has one of the sorted prefixes, or "".
func nextHeld(view *fsm.View, prefixes []string, after string) (string, error) {
	for _, prefix := range prefixes {
		for record, err := range view.From(locks.Key{Kind: locks.KindHold, Name: max(prefix, after+"\x00")}) {
			if err != nil {
				return "", err
			}
			if name := record.Key().Name; strings.HasPrefix(name, prefix) {
				return name, nil
			}
			break
		}
	}
	return "", nil
}

func describeLock(ctx context.Context, view *fsm.View, name string) (control.Lock, error) {
	lock := control.Lock{Name: []byte(name)}
	for _, kind := range []locks.Kind{locks.KindHold, locks.KindWaiter} {
		count, shown := &lock.HolderCount, &lock.Holders
		if kind == locks.KindWaiter {
			count, shown = &lock.WaiterCount, &lock.Waiters
		}
		for record, err := range view.From(locks.Key{Kind: kind, Name: name}) {
			if err != nil {
				return lock, err
			}
			r := record.(*locks.ClaimRecord)
			if r.Name != name {
				break
			}
			lock.Limit = r.Limit
			*count++
			if *count <= maxShown {
				if err := control.Reserve(ctx, len(name)+len(r.Label)); err != nil {
					return lock, err
				}
				claim, err := describeClaim(view, r)
				if err != nil {
					return lock, err
				}
				*shown = append(*shown, claim)
			}
		}
	}
	return lock, nil
}

func describeClaim(view *fsm.View, r *locks.ClaimRecord) (control.Claim, error) {
	c := control.Claim{
		Shared: r.Flags.Has(locks.Shared), Weight: r.Weight, Detached: r.Flags.Has(locks.Detached),
		Label: []byte(r.Label), Age: view.Time.Sub(r.Since), Session: r.Session,
	}
	if !r.Waiting {
		c.Token, c.Cached = r.Token, r.Flags.Has(locks.Cached)
	}
	deadline := r.Deadline
	record, err := view.Get(locks.Key{Kind: locks.KindSession, N: uint64(r.Session)})
	if err != nil {
		return c, err
	}
	if s, ok := record.(*locks.SessionRecord); ok {
		c.Host, c.PID, c.ClientLabel = s.Identity.Host, s.Identity.PID, s.Identity.Label
		if !c.Detached {
			deadline = min(deadline, s.Deadline)
		} else if isProxy(s.Identity) {
			// The node only passed the request on. Its pid and session are not the ones to end.
			c.Session, c.Host, c.PID, c.ClientLabel = 0, "", 0, ""
		}
	}
	if deadline != locks.Forever {
		c.Remaining = max(deadline.Sub(view.Time), 0)
	}
	return c, nil
}

// isProxy goes by the label only for a session that a leader of the first release has recorded.
func isProxy(who locks.Identity) bool {
	return who.Kind == locks.ProxyClient || (who.Kind == locks.UnknownClient && who.Label == "http front end")
}
