package dlock

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
}

// minHold is the shortest release-after. A shorter hold could be over before
// its grant had committed. The original dlock server polls its waiters at this interval.
const minHold = 100 * time.Millisecond

// Serve answers on l until ctx ends. Package server calls it.
func Serve(ctx context.Context, l net.Listener, env gateway.Env, _ Config) error {
	base, err := gateway.NewServer(ctx, env)
	if err != nil {
		return err
	}
	return base.Serve(ctx, l, func(c *gateway.Conn) error {
		rights, err := c.Authenticate("")
		if err != nil {
			c.Write(refuse(codeFrame, err.Error()).reply())
			return err
		}
		return (&peer{base.Cluster, c, rights}).serve()
	})
}

// peer is one connection's state.
type peer struct {
	cluster *client.Client
	conn    *gateway.Conn
	rights  gateway.Rights
}

func (p *peer) serve() error {
	for {
		if _, err := p.conn.Await(); err != nil {
			return err
		}
		var refused *refusal
		switch message, err := readValue(p.conn.In); {
		case errors.Is(err, errPrefix):
			refused = refuse(codeFrame, "Invalid length prefix")
		case errors.Is(err, errTooLong):
			refused = refuse(codeFrame, "Too long tnetstring")
		case errors.Is(err, budget.ErrSpent):
			refused = refuse(codeFrame, "Too many large requests in progress")
		case err != nil:
			return err
		default:
			var r request
			if r, refused = parse(message); refused == nil && len(r.keys) > 0 {
				refused = p.lock(r)
			}
		}
		p.conn.Write(refused.reply())
		if err := p.conn.Flush(); err != nil {
			return err
		} else if refused != nil && refused.code <= codeType {
			return errors.New(refused.message)
		}
	}
}

func (p *peer) lock(r request) *refusal {
	names := make([]string, len(r.keys))
	for i, key := range r.keys {
		names[i] = nameOf(key)
		if !p.rights.Allows(names[i]) {
			return refuse(codeKeys, "Key is outside this credential's prefixes")
		}
	}
	opts := []client.Option{
		client.And(names[1:]...), client.Wait(r.wait),
		client.Label("dlock connection " + strconv.FormatUint(p.conn.ID, 10)),
	}
	if r.releaseAfter > 0 {
		opts = append(opts, client.Detached(), client.TTL(max(r.releaseAfter, minHold)))
	}
	var h *client.Hold
	var err error
	p.conn.Blocking(func(ctx context.Context) { h, err = p.cluster.Lock(ctx, names[0], opts...) })
	if err == nil {
		if r.releaseAfter == 0 {
			p.conn.BindHold(h)
		}
		return nil
	}
	var busy *client.BusyError
	if !errors.As(err, &busy) { // the protocol has no other way to say "not acquired"
		return &refusal{codeBusy, err.Error(), r.keys}
	}
	wasFree := func(key string) bool { return !slices.Contains(busy.Names, nameOf(key)) }
	return &refusal{codeBusy, "Acquire timeout", slices.DeleteFunc(r.keys, wasFree)}
}

// nameOf returns the key itself, unless it is empty or too long for a name:
// then its beginning, which keeps it within its prefixes, and its hash.
func nameOf(key string) string {
	if locks.NameProblem(key) == "" {
		return key
	}
	hash := fmt.Sprintf(" sha256:%x", sha256.Sum256([]byte(key)))
	return key[:min(len(key), locks.MaxName-len(hash))] + hash
}
