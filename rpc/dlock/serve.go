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
	return base.Serve(ctx, l, func(c *gateway.Conn) error { return (&peer{cluster: base.Cluster, conn: c}).serve() })
}

// peer is one connection's state.
type peer struct {
	cluster *client.Client
	conn    *gateway.Conn
	rights  gateway.Rights
	denied  error // why the caller is not admitted yet
}

// serve tells the versions apart by the first byte: a digit of a tnetstring's
// length, or the top byte of a binary one.
func (p *peer) serve() error {
	p.rights, p.denied = p.conn.Authenticate("")
	first, err := p.conn.Await()
	switch {
	case err != nil:
		return err
	case first == 0:
		return (&peer2{peer: p, grants: make(map[string]*grant)}).serve()
	default:
		return p.serveVersion1()
	}
}

func (p *peer) allows(keys []string) bool {
	return !slices.ContainsFunc(keys, func(key string) bool { return !p.rights.Allows(nameOf(key)) })
}

func (r request) ttl() time.Duration { return max(r.releaseAfter, minHold) }

// acquire takes all of the keys, or none.
func (p *peer) acquire(r request) (h *client.Hold, err error) {
	names := make([]string, len(r.keys))
	for i, key := range r.keys {
		names[i] = nameOf(key)
	}
	opts := []client.Option{
		client.And(names[1:]...), client.Wait(r.wait),
		client.Label("dlock connection " + strconv.FormatUint(p.conn.ID, 10)),
	}
	if r.releaseAfter > 0 {
		opts = append(opts, client.Detached(), client.TTL(r.ttl()))
	}
	p.conn.Blocking(func(ctx context.Context) { h, err = p.cluster.Lock(ctx, names[0], opts...) })
	if err == nil && r.releaseAfter == 0 {
		p.conn.BindHold(h)
	}
	return h, err
}

// busyKeys returns the keys that made an acquire fail, if that is why it did.
func busyKeys(err error, keys []string) (_ []string, ok bool) {
	var busy *client.BusyError
	if !errors.As(err, &busy) {
		return nil, false
	}
	return slices.DeleteFunc(keys, func(key string) bool { return !slices.Contains(busy.Names, nameOf(key)) }), true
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
