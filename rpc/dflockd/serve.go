package dflockd

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
	// DefaultLease is for requests that name none. It is rounded up to whole
	// seconds, and is 33 s if zero.
	DefaultLease time.Duration
	// KeepOnDisconnect lets a hold last for its lease whatever becomes of its
	// connection and of this node.
	KeepOnDisconnect bool
}

// The protocol's fixed replies.
const (
	replyOK              = "ok"
	replyQueued          = "queued"
	replyTimeout         = "timeout"
	replyError           = "error"
	replyAuth            = "error_auth"
	replyMaxLocks        = "error_max_locks"
	replyMaxWaiters      = "error_max_waiters"
	replyLimitMismatch   = "error_limit_mismatch"
	replyAlreadyEnqueued = "error_already_enqueued"
	replyNotEnqueued     = "error_not_enqueued"
	replyLeaseExpired    = "error_lease_expired"
	replyNotLeader       = "error_not_leader"
)

const (
	// defaultLease is dflockd's own default.
	defaultLease = 33 * time.Second
	// leaseSlack is added to every lease. The node's estimate of cluster time errs
	// early, and a hold must last for all the seconds that its client was promised.
	leaseSlack = 100 * time.Millisecond
	// authPenalty slows the guessing of secrets.
	authPenalty = 100 * time.Millisecond
)

type server struct {
	*gateway.Server
	running context.Context
	cfg     Config
	grants  grants
	owners  owners
}

// Serve answers on l until ctx ends. Package server calls it.
func Serve(ctx context.Context, l net.Listener, env gateway.Env, cfg Config) error {
	base, err := gateway.NewServer(ctx, env)
	if err != nil {
		return err
	}
	cfg.DefaultLease = (cmp.Or(max(cfg.DefaultLease, 0), defaultLease) + time.Second - 1).Truncate(time.Second)
	s := &server{Server: base, running: ctx, cfg: cfg}
	return base.Serve(ctx, l, func(c *gateway.Conn) error {
		p := &peer{server: s, conn: c}
		defer p.abandonPlaces()
		defer p.stopListening()
		return p.serve()
	})
}

// peer is one connection's state.
type peer struct {
	*server
	conn   *gateway.Conn
	rights gateway.Rights
	ref    *reference // nil until stable-ref
	places places
	subscriber
}

func (p *peer) serve() error {
	for first := true; ; first = false {
		var f frame
		_, err := p.conn.Await()
		if err == nil {
			f, err = readFrame(p.conn.In)
		}
		switch {
		case err != nil && first && p.Secured:
			return p.refuse(err)
		case errors.Is(err, gateway.ErrLineTooLong), errors.Is(err, gateway.ErrHTTP), errors.Is(err, budget.ErrSpent),
			gateway.Stalled(err):
			return errors.Join(err, p.reply(replyError))
		case err != nil:
			return err
		case first:
			err = p.greet(f)
		default:
			err = p.reply(p.run(f))
		}
		if err != nil {
			return err
		}
	}
}

// greet answers the first request. That need not be auth even on a secured
// node, since a client certificate may admit the caller.
func (p *peer) greet(f frame) error {
	isAuth, secret := p.Secured && f.command == "auth", ""
	if isAuth {
		secret = strings.TrimSpace(f.argument)
	}
	rights, err := p.conn.Authenticate(secret)
	if err != nil {
		return p.refuse(err)
	}
	p.rights = rights
	if isAuth {
		return p.reply(replyOK)
	}
	return p.reply(p.run(f))
}

func (p *peer) refuse(why error) error {
	if p.reply(replyAuth) == nil {
		time.Sleep(authPenalty)
	}
	return why
}

func (p *peer) reply(line string) error {
	p.conn.Write(line, "\n")
	return p.conn.Flush()
}

func (p *peer) run(f frame) string {
	r, ok := parse(f)
	if !ok || !r.allowed(p.rights) {
		return replyError
	}
	r.lease = cmp.Or(r.lease, p.cfg.DefaultLease)
	switch r.verb {
	case verbLock:
		return p.lock(r)
	case verbRelease:
		return p.release(r)
	case verbRenew:
		return p.renew(r)
	case verbEnqueue:
		return p.enqueue(r)
	case verbWait:
		return p.wait(r)
	case verbListen:
		return p.listen(r)
	case verbUnlisten:
		return p.unlisten(r)
	case verbSignal:
		return p.signal(r)
	case verbStats:
		return p.stats()
	case verbBarrier:
		return p.barrier(r)
	case verbReference:
		return p.setReference(r)
	default: // verbPing
		return replyOK
	}
}

// barrier returns once this node has everything that was answered before it.
func (p *peer) barrier(r request) string {
	if _, err := p.View(p.conn.Context()); err != nil {
		return p.failed(r, err)
	}
	return replyOK
}

// failed logs the cause that the protocol's bare error cannot carry. A cluster
// client is sent to another node if that might do better.
func (p *peer) failed(r request, why error) string {
	p.Log.Debug("request failed", "connection", p.conn.ID, "key", r.name, "error", why)
	if p.ref != nil && (errors.Is(why, client.ErrUnavailable) || errors.Is(why, client.ErrSessionExpired) ||
		errors.Is(why, context.DeadlineExceeded)) {
		return replyNotLeader
	}
	return replyError
}
