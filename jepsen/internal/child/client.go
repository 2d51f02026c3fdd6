package child

import (
	"context"
	"fmt"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
	"github.com/quorlock/quorlock/rpc/client"
)

// The orders of a client process, which all of its sessions carry out at once. Connect comes first.
const (
	Connect    Order[ClientSpec, None]    = "Client.Connect"
	Begin      Order[None, None]          = "Client.Begin"
	Keep       Order[None, None]          = "Client.Keep"
	End        Order[None, None]          = "Client.End"
	PauseFast  Order[history.Time, None]  = "Client.PauseFast"
	Probe      Order[None, None]          = "Client.Probe"
	LeakClaims Order[None, None]          = "Client.LeakClaims"
	Store      Order[workload.Bulk, None] = "Client.Store"
)

const (
	// orderTimeout bounds an order that needs the cluster.
	orderTimeout = 5 * time.Second
	// dialsAtOnce is how many sessions of one process connect together.
	dialsAtOnce = 16
)

// ClientSpec describes a client process.
type ClientSpec struct {
	Work       workload.Config
	Host       net.IP // it dials from here, which is how the proxies know it
	Auth       auth.Config
	Transport  client.Transport
	Sessions   int // each with a client and connections of its own
	SessionTTL time.Duration
}

type clientService struct {
	runner  workload.Runner
	drivers []*workload.Driver // set by Connect
}

func (c *clientService) Connect(spec ClientSpec, _ *None) error {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: spec.Host}}
	cfg := client.Config{
		Auth: spec.Auth, Transport: spec.Transport, SessionTTL: spec.SessionTTL,
		Label: spec.Work.Name, Dial: dialer.DialContext,
	}
	for _, n := range c.runner.Nodes() {
		cfg.Servers = append(cfg.Servers, n.ClientAddr)
	}
	c.drivers = make([]*workload.Driver, spec.Sessions)
	var dials errgroup.Group
	dials.SetLimit(dialsAtOnce)
	for i := range c.drivers {
		work := spec.Work
		if spec.Sessions > 1 {
			work.Name = fmt.Sprintf("%s.%d", work.Name, i+1)
		}
		dials.Go(func() (err error) {
			c.drivers[i], err = workload.Connect(work, cfg, c.runner)
			return err
		})
	}
	return dials.Wait()
}

func (c *clientService) each(order func(*workload.Driver, context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), orderTimeout)
	defer cancel()
	var all errgroup.Group
	for _, d := range c.drivers {
		all.Go(func() error { return order(d, ctx) })
	}
	return all.Wait()
}

func (c *clientService) Begin(None, *None) error {
	return c.each(func(d *workload.Driver, _ context.Context) error { d.Start(); return nil })
}

func (c *clientService) End(None, *None) error {
	return c.each(func(d *workload.Driver, _ context.Context) error { d.Stop(); return nil })
}

func (c *clientService) PauseFast(until history.Time, _ *None) error {
	return c.each(func(d *workload.Driver, _ context.Context) error { d.PauseFast(until); return nil })
}

func (c *clientService) Store(b workload.Bulk, _ *None) error {
	return c.each(func(d *workload.Driver, _ context.Context) error { return d.Store(b) })
}

func (c *clientService) Keep(None, *None) error       { return c.each((*workload.Driver).Keep) }
func (c *clientService) Probe(None, *None) error      { return c.each((*workload.Driver).Probe) }
func (c *clientService) LeakClaims(None, *None) error { return c.each((*workload.Driver).LeakClaims) }
