package rig

import (
	"context"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
	"github.com/quorlock/quorlock/rpc/client"
)

type clientKind struct {
	transport  client.Transport
	sessionTTL time.Duration
}

// clientKinds has, on each carrier, a session that most faults outlast and one that outlasts most.
var clientKinds = []clientKind{
	{client.TCP, 4 * time.Second}, {client.TCP, time.Second},
	{client.SharedMemory, 4 * time.Second}, {client.SharedMemory, time.Second},
}

// Client is a process with one session.
type Client struct {
	Process
	rig  *Rig
	spec child.ClientSpec
}

func (r *Rig) newClient(name string, kind clientKind) *Client {
	c := &Client{Process: Process{Name: name}, rig: r}
	c.spec = child.ClientSpec{
		Work: workload.Config{Name: name, Seed: r.cfg.Run.Seed, Clock: r.Clock, Workloads: r.cfg.Run.Workloads, Load: r.cfg.Load},
		Host: r.newHost(), Transport: kind.transport, SessionTTL: kind.sessionTTL,
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.names[c.spec.Host.String()], r.everyone = name, append(r.everyone, &c.Process)
	return c
}

func (c *Client) connect(ctx context.Context) error {
	life, err := c.rig.spawn(c.Name)
	if err != nil {
		return err
	}
	c.life.Store(life)
	if _, err := ask(ctx, life, startPatience, child.Connect, c.spec); err != nil {
		return fmt.Errorf("%s did not connect: %w", c.Name, err)
	}
	return nil
}

func (c *Client) tell(ctx context.Context, order child.Order[child.None, child.None]) error {
	if _, err := ask(ctx, c.life.Load(), startPatience, order, child.None{}); err != nil {
		return fmt.Errorf("%s: %w", c.Name, err)
	}
	return nil
}

// Begin starts the client's workloads.
func (c *Client) Begin(ctx context.Context) error { return c.tell(ctx, child.Begin) }

// Hush holds back the client's fast requests until the given time.
func (c *Client) Hush(ctx context.Context, until history.Time) error {
	_, err := ask(ctx, c.life.Load(), callPatience, child.Hush, until)
	return err
}

// Squat starts a further client, which takes locks and keeps them. The caller must kill it, error or not.
func (r *Rig) Squat(ctx context.Context, name string) (*Client, error) {
	c := r.newClient(name, clientKind{client.Automatic, time.Second})
	if err := c.connect(ctx); err != nil {
		return c, err
	}
	return c, c.tell(ctx, child.Squat)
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
		nodes = append(nodes, workload.Node{Name: n.Name, ClientAddr: n.spec.Clients.Proxy, DflockdAddr: n.spec.Dflockd.Proxy})
	}
	return nodes
}
