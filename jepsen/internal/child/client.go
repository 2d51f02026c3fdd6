package child

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
	"github.com/quorlock/quorlock/rpc/client"
)

// The orders of a client. Connect comes first.
const (
	Connect Order[ClientSpec, None]   = "Client.Connect"
	Begin   Order[None, None]         = "Client.Begin"
	End     Order[None, None]         = "Client.End"
	Hush    Order[history.Time, None] = "Client.Hush"
	Probe   Order[None, None]         = "Client.Probe"
	Squat   Order[None, None]         = "Client.Squat"
)

// orderPatience bounds an order that needs the cluster.
const orderPatience = 5 * time.Second

// ClientSpec describes a client.
type ClientSpec struct {
	Work       workload.Config
	Host       net.IP // it dials from here, which is how the proxies know it
	Transport  client.Transport
	SessionTTL time.Duration
}

type clientService struct {
	runner workload.Runner
	mu     sync.Mutex // one order at a time
	driver *workload.Driver
}

func (c *clientService) Connect(spec ClientSpec, _ *None) (err error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: spec.Host}}
	cfg := client.Config{Transport: spec.Transport, SessionTTL: spec.SessionTTL, Label: spec.Work.Name, Dial: dialer.DialContext}
	for _, n := range c.runner.Nodes() {
		cfg.Servers = append(cfg.Servers, n.ClientAddr)
	}
	return c.do(func(context.Context) error {
		c.driver, err = workload.Connect(spec.Work, cfg, c.runner)
		return err
	})
}

func (c *clientService) do(order func(context.Context) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), orderPatience)
	defer cancel()
	return order(ctx)
}

func (c *clientService) Begin(None, *None) error {
	return c.do(func(context.Context) error { c.driver.Start(); return nil })
}

func (c *clientService) End(None, *None) error {
	return c.do(func(context.Context) error { c.driver.Stop(); return nil })
}

func (c *clientService) Hush(until history.Time, _ *None) error {
	return c.do(func(context.Context) error { c.driver.Hush(until); return nil })
}

func (c *clientService) Probe(None, *None) error {
	return c.do(func(ctx context.Context) error { return c.driver.Probe(ctx) })
}

func (c *clientService) Squat(None, *None) error {
	return c.do(func(ctx context.Context) error { return c.driver.Squat(ctx) })
}
