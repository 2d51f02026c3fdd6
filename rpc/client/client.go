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
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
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
	cfg         Config
	proxy       bool // see control.AsProxy
	clock       clock.Clock
	log         *logger
	ctx         context.Context // ends with Close
	stop        context.CancelFunc
	tasks       sync.WaitGroup
	guard       *auth.Guard
	nodes       *nodes.Pool
	validations validateBatcher
	callers     atomic.Int32 // goroutines inside a call

	answerTime atomic.Int64 // a time.Duration: how long the leader last took to renew or to attach
	holdOffEnd atomic.Int64 // a session.Instant; zero between attachments

	// mu also guards the client's holds, operations and streams. A function whose
	// name ends in Locked is called, and returns, with mu held.
	mu          sync.Mutex
	state       *session.State
	conn        *connection // nil between attachments
	outage      outage      // the last time without one
	wakeups     wakeups
	suspends    suspendState
	cacheTimer  *time.Timer // made on demand
	running     bool        // the supervisor has been started
	closing     bool        // no call is taken
	closed      bool        // no connection is made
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
	c := &Client{cfg: cfg, proxy: control.IsProxy(ctx), log: newLogger(cfg.Logger), state: session.New()}
	c.streams = make(map[locks.RequestID]*stream)
	control.OfferTransact(ctx, c.transact)
	c.clock.Start(clock.ThisMachine)
	c.guard, err = auth.NewClient(cfg.Auth)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if c.log != nil {
		c.tasks.Go(func() { c.log.run(c.ctx) })
		c.state.OnLost = c.logLossLocked
	}
	if cfg.Auth.CRLFile != "" {
		c.tasks.Go(func() { c.guard.Watch(c.ctx, cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))) })
	}
	c.state.OnNotice, c.state.OnUndone, c.state.OnDue = c.noticeLocked, c.callUndoneLocked, c.tendAtLocked
	c.nodes = nodes.New(c.ctx, nodes.Config{
		Seeds: cfg.Servers, ReadFrom: cfg.ReadFrom, Timeout: cfg.Timeout,
		NoRing: cfg.Transport == TCP, NoTCP: cfg.Transport == SharedMemory,
		Dial: cfg.Dial, Guard: c.guard, Clock: &c.clock, Debug: c.log.debug,
	})
	if cfg.Lazy {
		return c, nil
	}
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	a, err := c.nodes.Connect(ctx, c.search(""))
	if err != nil {
		c.stop()
		c.tasks.Wait()
		c.nodes.Close()
		return nil, err
	}
	c.running = true
	conn := c.adopt(a)
	c.install(conn)
	c.tasks.Go(func() { c.supervise(conn) })
	return c, nil
}

func (cfg Config) complete() (Config, error) {
	cfg, err := cfg.readAddresses()
	if err != nil {
		return cfg, err
	}
	if cfg.SessionTTL == 0 {
		cfg.SessionTTL = defaultSessionTTL
	}
	if cfg.SessionTTL < locks.MinSessionTTL || cfg.SessionTTL > locks.MaxSessionTTL {
		return cfg, fmt.Errorf("%w: a session's TTL must be between %v and %v",
			ErrInvalid, locks.MinSessionTTL, locks.MaxSessionTTL)
	}
	if cfg.Timeout <= 0 {
		cfg.Timeout = defaultTimeout
	}
	if cfg.Dial == nil {
		cfg.Dial = nodes.DialTCP
	}
	return cfg, nil
}

// Transport returns what carries the client's operations now, or [Automatic]
// while it has no leader.
func (c *Client) Transport() Transport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn == nil {
		return Automatic
	}
	return c.conn.transport()
}

// Session returns the id of the client's session, or zero if it has none. When
// a session expires the client opens another.
func (c *Client) Session() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return uint64(c.id)
}
