// Package nodes is how a client reaches a cluster. It dials nodes, directly or
// through a relay (dial.go, relay.go, routes.go), finds the leader (findleader.go),
// keeps connections ready for a failover (standby.go), and makes the calls that
// need no session (ask.go). It knows nothing of locks or holds.
package nodes

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/session"
)

// Config describes a [Pool]. All but ReadFrom and the two flags are required.
type Config struct {
	Seeds         []string      // the addresses that the client was given
	ReadFrom      string        // if set, the only node that reads ask
	Timeout       time.Duration // for a read to find a node that answers
	NoRing, NoTCP bool          // carriers that a queue pair must not use
	Dial          func(ctx context.Context, network, address string) (net.Conn, error)
	Guard         *auth.Guard
	Clock         *clock.Clock
	Debug         func(msg string, args ...any)
}

// Pool is one client's knowledge of the nodes, and its connections to them that
// carry no session. It is safe for concurrent use.
type Pool struct {
	cfg        Config
	ctx        context.Context
	stop       context.CancelFunc
	hasSession atomic.Bool
	searches   atomic.Int32 // for the leader, under way

	dir      directory
	routes   routes
	standbys standbys
	reads    readConns
}

// New returns a pool that has dialled nothing yet. The dials that reads share end with ctx.
func New(ctx context.Context, cfg Config) *Pool {
	p := &Pool{cfg: cfg, dir: directory{seeds: cfg.Seeds}}
	p.ctx, p.stop = context.WithCancel(ctx)
	return p
}

// ReadingFrom returns a new pool that reads from one address. It is not bound to
// p's cluster, so it can tell whose node is there.
func (p *Pool) ReadingFrom(ctx context.Context, addr string) *Pool {
	other := New(ctx, p.cfg)
	other.cfg.ReadFrom = addr
	other.dir.seeds = append(slices.Clone(p.cfg.Seeds), addr) // the others may relay
	return other
}

// Close closes the pool's connections. Those of attachments belong to the caller.
func (p *Pool) Close() {
	p.stop()
	p.standbys.close()
	p.reads.close()
}

// SetHasSession says whether the client has a session. A node that is full keeps room for those that do.
func (p *Pool) SetHasSession(has bool) { p.hasSession.Store(has) }

// SetMembers records the members' addresses, and binds a pool that has no cluster
// yet to the one given. It does nothing if the pool is bound to another.
func (p *Pool) SetMembers(cluster string, addrs []string) { _ = p.dir.learn(cluster, addrs) }

// Report records why an attempt at an address has failed, for [Pool.Explain].
func (p *Pool) Report(addr string, err error) { p.dir.report(addr, err) }

// Explain returns ErrUnavailable or ErrDenied, with what is known of why there is no leader.
func (p *Pool) Explain() error { return p.dir.explain() }

// Denial returns ErrDenied if most nodes refuse the client's credential, and otherwise nil.
func (p *Pool) Denial() error { return p.dir.denial() }

// IfOverdue returns err only if a call has waited long enough to blame the cluster.
func (p *Pool) IfOverdue(began session.Instant, err error) error {
	if p.cfg.Clock.Since(began) < StallAfter {
		return nil
	}
	return err
}
