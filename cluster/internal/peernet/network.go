// Package peernet is the cluster port. It authenticates and greets each
// connection between nodes, hands it to the handler of its kind, and carries calls.
package peernet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logging"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

const (
	// acceptPause follows a failure to accept, such as a lack of file descriptors.
	acceptPause = 100 * time.Millisecond
	// portTries bounds the search for a port that is free for both TCP and UDP.
	portTries = 20
)

// Config describes a cluster port.
type Config struct {
	Listen, Advertise string
	Guard             *auth.Guard
	Book              *identity.Book
	Timeouts          *timing.Timeouts
	// Describe returns the node as its peers should see it, but for its cluster address.
	Describe func() identity.Peer
	Logger   hclog.Logger
}

// Network is an open cluster port: TCP for connections, and UDP for gossip.
type Network struct {
	cfg       Config
	ctx       context.Context
	throttled hclog.Logger

	tcp        net.Listener
	udp        net.PacketConn
	advertised string

	handlers map[Kind]Handler
	calls    calls
	spares   spares
}

// Handler takes over a connection that has been admitted.
type Handler func(conn net.Conn, from identity.Peer)

// Listen opens the port. All its connections close when ctx ends.
func Listen(ctx context.Context, cfg Config) (*Network, error) {
	n := &Network{cfg: cfg, ctx: ctx, throttled: logging.Throttled(cfg.Logger), handlers: make(map[Kind]Handler)}
	err := n.bind(cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("cluster address: %w", err)
	}
	if n.advertised, err = Advertised(cfg.Advertise, n.tcp.Addr()); err != nil {
		n.Close()
		return nil, err
	}
	n.handleCalls()
	n.spares.byRoute = make(map[route]*spare)
	return n, nil
}

func (n *Network) bind(addr string) error {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return err
	}
	for tries := 1; ; tries++ {
		if n.tcp, err = net.Listen("tcp", addr); err != nil {
			return err
		}
		if n.udp, err = net.ListenPacket("udp", n.tcp.Addr().String()); err == nil {
			return nil
		}
		_ = n.tcp.Close()
		if port != "0" || tries == portTries { // a port that the system picks for TCP may be taken for UDP
			return err
		}
	}
}

// Close closes the port.
func (n *Network) Close() {
	_ = n.tcp.Close()
	_ = n.udp.Close()
}

// Addr returns the address that the node gives out.
func (n *Network) Addr() string { return n.advertised }

// BoundAddr returns the address that it listens on.
func (n *Network) BoundAddr() *net.TCPAddr { return n.tcp.Addr().(*net.TCPAddr) }

// UDP returns the port's datagram socket, which authenticates nobody.
func (n *Network) UDP() net.PacketConn { return n.udp }

// Secured reports whether connections are authenticated.
func (n *Network) Secured() bool { return n.cfg.Guard.Secured() }

// Self returns this node as its peers see it.
func (n *Network) Self() identity.Peer {
	self := n.cfg.Describe()
	self.Addr = n.advertised
	return self
}

// Handle sets the handler of a kind of connection. It must come before Serve,
// and not at the same time as a Dial of this node itself.
func (n *Network) Handle(kind Kind, h Handler) { n.handlers[kind] = h }

// Enqueue returns a handler that passes connections to a library's accept loop.
func (n *Network) Enqueue(to chan<- net.Conn) Handler {
	return func(conn net.Conn, _ identity.Peer) {
		select {
		case to <- conn:
		case <-n.ctx.Done():
			_ = conn.Close()
		}
	}
}

// Serve accepts connections until the port is closed, and then waits for their
// handlers. A caller that admit refuses is told its error.
func (n *Network) Serve(admit func(Greeting) error) {
	var lobby auth.Lobby
	var handlers sync.WaitGroup
	defer handlers.Wait()
	for {
		conn, err := n.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			n.throttled.Warn("cannot accept a connection on the cluster port", "error", err)
			wait.Sleep(n.ctx, acceptPause, nil)
			continue
		}
		conn = n.own(conn)
		leaveLobby := lobby.Enter(conn, n.cfg.Timeouts.Handshake())
		handlers.Go(func() { n.serve(conn, admit, leaveLobby) })
	}
}

func (n *Network) serve(raw net.Conn, admit func(Greeting) error, leaveLobby func()) {
	conn, hello, err := n.accept(raw, admit)
	leaveLobby()
	switch handler := n.handlers[hello.Kind]; {
	case errors.Is(err, auth.ErrRefused):
		n.throttled.Warn("refused a caller on the cluster port", "from", raw.RemoteAddr(), "cause", err)
	case err != nil:
		n.cfg.Logger.Debug("refused a connection", "from", raw.RemoteAddr(), "error", err)
	case handler == nil:
		_ = conn.Close()
	default:
		_ = conn.SetDeadline(time.Time{})
		handler(conn, hello.From)
	}
}

// ownedConn closes with its node, so that no library's goroutine outlives that.
type ownedConn struct {
	net.Conn
	release func() bool
}

func (n *Network) own(conn net.Conn) net.Conn {
	return ownedConn{conn, context.AfterFunc(n.ctx, func() { _ = conn.Close() })}
}

func (c ownedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return errors.ErrUnsupported
}

func (c ownedConn) Close() error {
	c.release()
	return c.Conn.Close()
}
