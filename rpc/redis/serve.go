package redis

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/health"
	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
	"github.com/quorlock/quorlock/rpc/redis/internal/script"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
	// NoFlush refuses FLUSHDB and FLUSHALL.
	NoFlush bool
}

var (
	commandLimits = resp.Limits{Words: 4096, Bytes: 1 << 20}
	// strangerLimits hold until a connection has shown a credential. They keep it out of the budget.
	strangerLimits = resp.Limits{Words: 10, Bytes: 4000}
)

type server struct {
	*gateway.Server
	cfg     Config
	started time.Time
	keys    *keyspace.Store
	scripts *script.Cache
}

// Serve answers on l until ctx ends. Package server calls it.
func Serve(ctx context.Context, l net.Listener, env gateway.Env, cfg Config) error {
	var transact control.Transact
	base, err := gateway.NewServer(control.WantTransact(ctx, &transact), env)
	if err != nil {
		return err
	}
	s := &server{Server: base, cfg: cfg, started: time.Now(), keys: keyspace.New(transact), scripts: script.NewCache()}
	return base.Serve(ctx, l, func(c *gateway.Conn) error {
		return (&peer{server: s, conn: c, version: resp.RESP2}).serve()
	})
}

// peer is one connection's state. Its keys are not part of that: they outlive it.
type peer struct {
	*server
	conn    *gateway.Conn
	rights  gateway.Rights
	denied  error // why the connection has no rights yet
	version resp.Version
	name    string
	closing bool // after the reply in hand
}

func (p *peer) serve() error {
	p.rights, p.denied = p.conn.Authenticate("")
	for !p.closing {
		if _, err := p.conn.Await(); err != nil {
			return err
		}
		limits := commandLimits
		if p.denied != nil {
			limits = strangerLimits
		}
		words, err := resp.ReadCommand(p.conn.In, limits)
		_, malformed := errors.AsType[resp.ProtocolError](err)
		switch {
		case malformed:
			p.reply(failure(err))
			return err
		case errors.Is(err, budget.ErrSpent):
			p.reply(failure(err))
		case err != nil:
			return err
		case len(words) > 0:
			p.reply(p.execute(words))
		}
	}
	return nil
}

// reply is called while the command still has its share of the budget. That covers
// a large reply: an echo of the command, a value for each key, or a script's result.
func (p *peer) reply(v resp.Value) { p.conn.Write(string(v.Append(nil, p.version))) }

// update runs body as one atomic step, and returns the reply of the run that took effect.
func (p *peer) update(body func(*keyspace.Tx) resp.Value) (reply resp.Value) {
	if err := p.Node.CheckTransactions(); err != nil {
		return failure(err)
	}
	// The leader would keep the command, and run it long after its client has given up.
	if left := p.Cluster.HoldOff(); left > gateway.LeaderTimeout {
		return failure(fmt.Errorf("%w: %s", client.ErrUnavailable, health.HoldOffReason(left)))
	}
	caller := keyspace.Caller{Rights: p.rights, Share: p.conn.In.Share}
	if err := p.keys.Update(p.conn.Context(), caller, func(tx *keyspace.Tx) { reply = body(tx) }); err != nil {
		return failure(err)
	}
	return reply
}
