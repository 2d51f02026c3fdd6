package workload

import (
	"context"
	"sync"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

type grant struct {
	key, group string
	token      uint64
}

// recent is this process's last few grants, some of which have ended. Durable
// ones are kept apart, or fast ones would crowd them out.
type recent struct {
	mu     sync.Mutex
	grants [2][3]grant
}

func (r *recent) add(g grant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := r.grants[min(len(g.group), 1)][:]
	copy(list[1:], list)
	list[0] = g
}

func (r *recent) pick(w *worker) grant {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := r.grants[w.IntN(len(r.grants))]
	return list[min(w.IntN(len(list)), w.IntN(len(list)))]
}

// readers is a client for each node, which asks that node only.
type readers struct {
	mu     sync.Mutex
	byAddr map[string]*client.Client
}

func (r *readers) at(addr string, cfg client.Config) (c *client.Client, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c = r.byAddr[addr]
	if c != nil {
		return c, nil
	}
	cfg.Servers, cfg.ReadFrom, cfg.Lazy = []string{addr}, addr, true
	c, err = client.Dial(context.Background(), cfg)
	if r.byAddr == nil {
		r.byAddr = make(map[string]*client.Client)
	}
	r.byAddr[addr] = c
	return c, err
}

func (w *worker) anyNode() Node {
	nodes := w.runner.Nodes()
	return nodes[w.IntN(len(nodes))]
}

// validate asks one node about a recent token.
func (w *worker) validate() {
	node := w.anyNode()
	g := w.recent.pick(w)
	if g.token == 0 {
		return
	}
	var stale time.Duration
	// Just after a failover, the release can call a fast hold invalid if its answer may be stale.
	if w.chance(25) && (!node.Released || g.group != "") {
		stale = w.between(50*ms, 500*ms)
	}
	w.validateAt(node, g, stale)
}

func (w *worker) validateAt(node Node, g grant, stale time.Duration) {
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Validate, Carrier: history.TCP, Keys: []string{g.key}, Group: g.group,
		Token: g.token, Node: node.Name, Stale: stale,
	})
	defer cancel()
	var valid bool
	reader, err := w.readers.at(node.ClientAddr, w.dial)
	if err == nil {
		valid, err = reader.Validate(ctx, g.key, g.token, client.Stale(stale))
	}
	w.end(o, valid, err)
	w.runner.Record(o)
}
