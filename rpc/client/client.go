// Package client is the Go client of a Quorlock cluster.
//
// Give [Dial] the address of any one node. The client finds the leader, follows
// it through failures, keeps its session alive and retries what is safe to
// retry. It is safe for any number of goroutines, and every Lock call is a
// holder of its own.
//
// A lock can be lost: its holder may be paused or cut off for longer than its
// lease. Stop work when [Hold.Context] ends, and have the resource check
// [Hold.Token].
package client

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Transport is what carries a client's lock operations.
type Transport uint8

// The transports.
const (
	Automatic    Transport = iota // shared memory when the leader is on this host, else TCP
	TCP                           // always
	SharedMemory                  // always: while the leader is elsewhere, the cluster is unavailable
)

func (t Transport) String() string {
	switch t {
	case TCP:
		return "TCP"
	case SharedMemory:
		return "shared memory"
	default:
		return "automatic"
	}
}

// Config describes a client. Only Servers is required.
type Config struct {
	// Servers are client addresses of nodes. One is enough to find the rest.
	// Each is HOST, HOST:PORT or a URL, or several between commas or spaces.
	Servers   []string
	Transport Transport
	// Auth is the client's token or certificate, for a cluster that has any.
	Auth auth.Config
	// Fast makes [Fast] the default for lock operations.
	Fast bool
	// SessionTTL is how long holds outlive a client that has died or is cut
	// off. The session is renewed in the background. The default is 10 s.
	SessionTTL time.Duration
	// Timeout is how long Dial and calls look for a leader before they fail
	// with [ErrUnavailable]. A Lock that waits is bounded by its context
	// instead. A stream reports it after as long without one. The default is 10 s.
	Timeout time.Duration
	// Label is shown to administrators beside the client's host and pid.
	Label string
	// ReadFrom, if set, is the address of the only node that Validate, Get,
	// List, Inspect and Status ask. Otherwise they ask the first of Servers,
	// and move on when it cannot answer.
	ReadFrom string
	// Lazy puts off connecting until a call needs it, so that a client that
	// only reads opens no session.
	Lazy bool
	// Dial, if set, makes the client's TCP connections.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Logger, if set, is told why the client reconnected or lost a hold.
	Logger *slog.Logger
}

// Client is a session with a cluster.
type Client struct {
	cfg       Config
	proxy     bool // see control.AsProxy
	clock     clock
	log       *logger
	ctx       context.Context // ends with Close
	stop      context.CancelFunc
	tasks     sync.WaitGroup
	guard     *auth.Guard
	nodes     nodeSet
	routes    routes
	standbys  standbys
	refusals  refusals
	reads     readConns
	inquiries inquiries
	callers   atomic.Int32 // goroutines inside a call

	answerTime atomic.Int64 // a time.Duration: how long the leader last took to renew or to attach
	holdOffEnd atomic.Int64 // a session.Instant; zero between attachments

	mu          sync.Mutex
	state       *session.State
	link        *link  // nil between attachments
	outage      outage // the last time without one
	suspends    suspendState
	running     bool // the supervisor has been started
	closing     bool // no call is taken
	closed      bool // no link is made
	undone      undone
	id          locks.SessionID
	secret      string
	streams     map[locks.RequestID]*stream
	owners      locks.OwnerID
	outcomes    [256]uint64 // by status
	attachments uint64
}

// Dial connects to a cluster and opens a session.
func Dial(ctx context.Context, cfg Config) (*Client, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, log: newLogger(cfg.Logger), state: session.New(), streams: make(map[locks.RequestID]*stream)}
	c.proxy = control.IsProxy(ctx)
	c.clock.start()
	if c.guard, err = auth.NewClient(cfg.Auth); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if c.log != nil {
		c.tasks.Go(func() { c.log.run(c.ctx) })
		c.state.OnLost = c.logLoss
	}
	if cfg.Auth.CRLFile != "" {
		c.tasks.Go(func() { c.guard.Watch(c.ctx, cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))) })
	}
	c.state.OnNotice, c.state.OnUndone = c.notice, c.callUndone
	c.nodes.seeds = cfg.Servers
	if cfg.Lazy {
		return c, nil
	}
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	l, err := c.connect(ctx)
	if err != nil {
		c.stop()
		c.tasks.Wait()
		return nil, err
	}
	c.running = true
	c.install(l)
	c.tasks.Go(func() { c.supervise(l) })
	return c, nil
}

func (cfg Config) complete() (Config, error) {
	cfg, err := cfg.readAddresses()
	if err != nil {
		return cfg, err
	}
	if cfg.SessionTTL == 0 {
		cfg.SessionTTL = 10 * time.Second
	}
	if cfg.SessionTTL < locks.MinSessionTTL || cfg.SessionTTL > locks.MaxSessionTTL {
		return cfg, fmt.Errorf("%w: a session's TTL must be between %v and %v", ErrInvalid, locks.MinSessionTTL, locks.MaxSessionTTL)
	}
	if cfg.Timeout <= 0 {
		cfg.Timeout = 10 * time.Second
	}
	if cfg.Dial == nil {
		cfg.Dial = dialTCP
	}
	return cfg, nil
}

// dialTCP reports a deadline only once ctx does. Package net can notice it
// first, and its "i/o timeout" would then be taken for the node's fault, and
// replace what earlier attempts had found.
func dialTCP(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{KeepAliveConfig: control.KeepAlive}).DialContext(ctx, network, address)
	if deadline, ok := ctx.Deadline(); err != nil && ok && time.Until(deadline) <= 0 {
		<-ctx.Done()
	}
	return conn, err
}

func (c *Client) attachRequest() control.AttachRequest {
	host, _ := os.Hostname()
	c.mu.Lock()
	defer c.mu.Unlock()
	return control.AttachRequest{
		Session: c.id, Secret: c.secret, TTL: c.cfg.SessionTTL, Host: host, PID: uint32(os.Getpid()),
		Label: c.cfg.Label, Proxy: c.proxy,
	}
}

// Transport returns what carries the client's operations now, or [Automatic]
// while it has no leader.
func (c *Client) Transport() Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link == nil {
		return Automatic
	}
	return c.link.transport
}

// Session returns the id of the client's session, or zero if it has none. When
// a session expires the client opens another.
func (c *Client) Session() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return uint64(c.id)
}
