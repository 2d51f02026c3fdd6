// Package rig is a cluster and its clients as real processes on loopback, with
// a proxy on every link and a handle on everything that can be made to fail.
package rig

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/proxy"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// Config describes a rig.
type Config struct {
	Run      history.Run
	Load     int    // copies of each workload in each client
	Dir      string // for logs and data folders
	Binaries Binaries
	Volumes  bool // each node has a disk whose power can be cut
	Recorder *history.Recorder
}

// Binaries are programs that call child.Main. Only an upgrade needs the released one.
type Binaries struct{ Current, Released string }

// Rig is safe for concurrent use.
type Rig struct {
	Clock   history.Clock
	Network *proxy.Network
	Clients []*Client // those that run the workloads

	cfg      Config
	issuer   *issuer
	lasting  []*Client // those that keep a hold from start to end
	subnet   [2]byte
	hosts    atomic.Uint32
	register workload.Register
	tasks    sync.WaitGroup
	stop     context.CancelFunc

	mu        sync.Mutex
	members   []*Node
	everyone  []*Process
	names     map[string]string // of clients, by host
	nodesMade int
}

// New returns a rig whose nodes have yet to start.
func New(cfg Config) (*Rig, error) {
	if runtime.GOOS != "linux" {
		return nil, errors.New("fault runs need Linux")
	}
	r := &Rig{
		Clock: history.StartClock(), Network: proxy.New(), cfg: cfg, names: make(map[string]string),
		subnet: [2]byte{byte(1 + rand.N(250)), byte(rand.N(200))},
	}
	watching, stop := context.WithCancel(context.Background())
	r.stop = stop
	if err := r.prepare(); err != nil {
		r.Close()
		return nil, err
	}
	r.tasks.Go(func() { r.watch(watching) })
	return r, nil
}

func (r *Rig) prepare() (err error) {
	r.issuer, err = newIssuer(r.cfg.Run.Credentials, filepath.Join(r.dataDir(), "credentials"))
	if err != nil {
		return fmt.Errorf("credentials: %w", err)
	}
	for range r.cfg.Run.Nodes {
		if _, err := r.NewNode(); err != nil {
			return err
		}
	}
	if distance := r.cfg.Run.Distance; distance > 0 {
		r.Network.Impose(proxy.Rule{Effect: proxy.Distance, Delay: distance / 2})
	}
	return nil
}

func (r *Rig) dataDir() string { return filepath.Join(r.cfg.Dir, "data") }

// Form starts the nodes that are down, and returns once they are a cluster.
func (r *Rig) Form(ctx context.Context) error {
	if err := Each(r.Nodes(), func(n *Node) error { return n.Start(ctx) }); err != nil {
		return err
	}
	if err := r.AwaitAllVoters(ctx); err != nil {
		return fmt.Errorf("the cluster did not form: %w", err)
	}
	return nil
}

// Close kills every process, and closes every proxy and volume.
func (r *Rig) Close() {
	r.stop()
	for _, p := range r.processes() {
		p.Kill()
	}
	_ = Each(r.Nodes(), (*Node).closeVolume) // the end of the process closes what this cannot
	r.Network.Close()
	r.tasks.Wait()
}

func (r *Rig) processes() []*Process {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.everyone)
}

// Run returns how the run was set up.
func (r *Rig) Run() history.Run { return r.cfg.Run }

// Lease returns the nodes' lease.
func (r *Rig) Lease() time.Duration { return r.cfg.Run.Lease }

// Record adds to the history.
func (r *Rig) Record(e history.Entry) { r.cfg.Recorder.Record(e) }

// Report records a finding, which is bad if there is a problem.
func (r *Rig) Report(topic history.Topic, problem error) {
	f := history.Finding{At: r.Clock.Now(), Topic: topic, OK: problem == nil}
	if problem != nil {
		f.Detail = problem.Error()
	}
	r.Record(history.Entry{Finding: &f})
}

// newHost returns a loopback address for one process. Nobody else binds or
// dials from it, so a node's ports stay free while it is down.
func (r *Rig) newHost() net.IP {
	n := r.hosts.Add(1)
	return net.IPv4(127, r.subnet[0], r.subnet[1]+byte(n/250), byte(1+n%250))
}

// Each runs do on all items at once.
func Each[T any](items []T, do func(T) error) error {
	errs := make([]error, len(items))
	var all sync.WaitGroup
	for i, item := range items {
		all.Go(func() { errs[i] = do(item) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// Await polls until try returns nil. After the timeout it returns try's last error.
func Await(ctx context.Context, timeout time.Duration, try func() error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for delay := 5 * time.Millisecond; ; delay = min(delay*5/4, 100*time.Millisecond) {
		if err := try(); err == nil || !Sleep(ctx, delay) {
			return err
		}
	}
}

// Sleep reports false if ctx ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
