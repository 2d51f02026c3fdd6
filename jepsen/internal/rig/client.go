package rig

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
	"github.com/quorlock/quorlock/rpc/client"
)

type clientKind struct {
	transport  client.Transport
	sessions   int
	sessionTTL time.Duration
}

// workerKinds has two sessions on each carrier: one whose TTL is shorter than most faults, and one longer.
var workerKinds = []clientKind{
	{client.TCP, 1, 4 * time.Second}, {client.SharedMemory, 1, time.Second},
	{client.SharedMemory, 1, 4 * time.Second}, {client.TCP, 1, time.Second},
}

// lastingKind has sessions that outlast every fault, and no fault is aimed at it.
var lastingKind = clientKind{client.Automatic, 4, 30 * time.Second}

// Client is a process with one session or more.
type Client struct {
	Process
	rig      *Rig
	kind     clientKind
	released bool
}

func (r *Rig) newClient(name string, kind clientKind, released bool) *Client {
	c := &Client{Process: Process{Name: name}, rig: r, kind: kind, released: released}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.everyone = append(r.everyone, &c.Process)
	return c
}

func (r *Rig) startClients(ctx context.Context) error {
	for i, kind := range workerKinds {
		r.Clients = append(r.Clients, r.newClient(fmt.Sprintf("c%d", i+1), kind, false))
	}
	r.lasting = []*Client{r.newClient("lasting", lastingKind, false)}
	if r.cfg.Run.Upgrade {
		for i, kind := range workerKinds[:2] {
			r.Clients = append(r.Clients, r.newClient(fmt.Sprintf("released-c%d", i+1), kind, true))
		}
		r.lasting = append(r.lasting, r.newClient("released-lasting", lastingKind, true))
	}
	return Each(r.allClients(), func(c *Client) error { return c.connect(ctx) })
}

func (r *Rig) allClients() []*Client { return slices.Concat(r.Clients, r.lasting) }

func (c *Client) connect(ctx context.Context) error {
	r := c.rig
	credentials, err := r.issuer.issue(c.Name, auth.Client)
	if err != nil {
		return err
	}
	spec := child.ClientSpec{
		Work: workload.Config{
			Name: c.Name, Seed: r.cfg.Run.Seed, Clock: r.Clock, Workloads: r.cfg.Run.Workloads, Load: r.cfg.Load,
		},
		Host: r.newHost(), Auth: credentials,
		Transport: c.kind.transport, Sessions: c.kind.sessions, SessionTTL: c.kind.sessionTTL,
	}
	r.mu.Lock()
	r.names[spec.Host.String()] = c.Name
	r.mu.Unlock()
	life, err := r.spawn(c.Name, c.released)
	if err != nil {
		return err
	}
	c.life.Store(life)
	if _, err := ask(ctx, life, processTimeout, child.Connect, spec); err != nil {
		return fmt.Errorf("%s did not connect: %w", c.Name, err)
	}
	return nil
}

func (c *Client) giveOrder(ctx context.Context, order child.Order[child.None, child.None]) error {
	if _, err := ask(ctx, c.life.Load(), processTimeout, order, child.None{}); err != nil {
		return fmt.Errorf("%s: %w", c.Name, err)
	}
	return nil
}

// repeatOrder repeats an order until the client has carried it out.
func (c *Client) repeatOrder(ctx context.Context, order child.Order[child.None, child.None]) error {
	return Await(ctx, recoveryTimeout, func() error { return c.giveOrder(ctx, order) })
}

// AwaitService waits until each of the client's sessions can take locks.
func (c *Client) AwaitService(ctx context.Context) error { return c.repeatOrder(ctx, child.Probe) }

// End stops the client's work, and waits until all of its operations are in the history.
func (c *Client) End(ctx context.Context) error { return c.giveOrder(ctx, child.End) }

// BeginWork starts the clients, has the lasting clients take their holds, and sets the workloads going.
func (r *Rig) BeginWork(ctx context.Context) error {
	if err := r.startClients(ctx); err != nil {
		return err
	}
	if err := Each(r.lasting, func(c *Client) error { return c.repeatOrder(ctx, child.Keep) }); err != nil {
		return err
	}
	return Each(r.Clients, func(c *Client) error { return c.giveOrder(ctx, child.Begin) })
}

// PauseFast holds back the client's fast requests until the given time.
func (c *Client) PauseFast(ctx context.Context, until history.Time) error {
	_, err := ask(ctx, c.life.Load(), callTimeout, child.PauseFast, until)
	return err
}

// LeakClaims starts a further client, which takes locks and keeps them. The caller must kill it, error or not.
func (r *Rig) LeakClaims(ctx context.Context, name string) (*Client, error) {
	c := r.newClient(name, clientKind{client.Automatic, 1, time.Second}, false)
	if err := c.connect(ctx); err != nil {
		return c, err
	}
	return c, c.giveOrder(ctx, child.LeakClaims)
}

// NewFleet starts a process of many clients with default sessions, which each
// keep a hold until End. The caller must kill it, error or not.
func (r *Rig) NewFleet(ctx context.Context, name string) (*Client, error) {
	c := r.newClient(name, clientKind{transport: client.TCP, sessions: r.cfg.Run.Fleet}, false)
	if err := c.connect(ctx); err != nil {
		return c, err
	}
	return c, c.repeatOrder(ctx, child.Keep)
}

// NewBulkClient starts a client for Store. The caller must kill it, error or not.
func (r *Rig) NewBulkClient(ctx context.Context, name string) (*Client, error) {
	c := r.newClient(name, clientKind{transport: client.TCP, sessions: 1}, false)
	return c, c.connect(ctx)
}

// Store has the client write a large value, and read it back.
func (c *Client) Store(ctx context.Context, b workload.Bulk) error {
	_, err := ask(ctx, c.life.Load(), processTimeout+2*b.Timeout, child.Store, b)
	return err
}

// runner is what children call.
type runner struct{ rig *Rig }

func (r *runner) Record(o *history.Op) { r.rig.Record(history.Entry{Op: o}) }

func (r *runner) UseRegister(o *history.Op) {
	r.rig.register.Use(o, r.rig.Clock)
	r.Record(o)
}

func (r *runner) Nodes() (nodes []workload.Node) {
	for _, n := range r.rig.Nodes() {
		nodes = append(nodes, workload.Node{
			Name: n.Name, Released: n.Released(),
			ClientAddr: n.spec.Clients.Proxy, DflockdAddr: n.spec.Dflockd.Proxy, HTTPAddr: n.spec.HTTP.Proxy,
			RedisAddr: n.spec.Redis.Proxy,
		})
	}
	return nodes
}
