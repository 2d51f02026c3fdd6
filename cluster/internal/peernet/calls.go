package peernet

import (
	"context"
	"errors"
	"net"
	"net/rpc"
	"sync"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// Method is a call between nodes, by net/rpc over one connection to each peer.
// Its name and the field names of its types are part of the protocol. It must
// bear repeating, because a connection that was kept may turn out to have died.
type Method[Args, Reply any] string

// Caller asks a peer, and returns by ctx's end whatever the peer does. Giving up
// closes the connection that all calls to that peer share.
type Caller[Args, Reply any] func(ctx context.Context, to identity.ID, args Args) (Reply, error)

// Answered reports whether a call's error is the peer's own, as for a method that its version lacks.
func Answered(err error) bool { return errors.As(err, new(rpc.ServerError)) }

// Serve has this node answer the method, and returns the way to ask other nodes.
// It must come before [Network.Serve].
func (m Method[Args, Reply]) Serve(n *Network, answer func(Args) (Reply, error)) Caller[Args, Reply] {
	name := "Node." + string(m)
	if err := n.calls.server.RegisterName(name, receiver[Args, Reply](answer)); err != nil {
		panic(err) // the name is taken, or a type is not exported
	}
	return func(ctx context.Context, to identity.ID, args Args) (Reply, error) {
		kept := n.calls.kept(to) != nil
		reply, err := call[Reply](ctx, n, to, name, args)
		if err != nil && kept && ctx.Err() == nil && !Answered(err) {
			return call[Reply](ctx, n, to, name, args)
		}
		return reply, err
	}
}

type calls struct {
	server *rpc.Server

	mu      sync.Mutex
	clients map[identity.ID]*rpc.Client
}

func (n *Network) handleCalls() {
	n.calls.server, n.calls.clients = rpc.NewServer(), make(map[identity.ID]*rpc.Client)
	n.Handle(Calls, func(conn net.Conn, _ identity.Peer) { n.calls.server.ServeCodec(newServerCodec(conn)) })
}

func call[Reply, Args any](ctx context.Context, n *Network, to identity.ID, name string, args Args) (reply Reply, err error) {
	defer func() {
		if err != nil {
			n.cfg.Logger.Debug("a call failed", "method", name, "node", identity.Name(to), "error", err)
		}
	}()
	client, err := n.client(ctx, to)
	if err != nil {
		return reply, err
	}
	// A peer that has not answered in time may never: the next call dials afresh.
	stop := context.AfterFunc(ctx, func() { n.calls.discard(to, client) })
	defer stop()
	err = client.Call(name, args, &reply)
	if err != nil && !Answered(err) {
		n.calls.discard(to, client)
		if ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	return reply, err
}

func (n *Network) client(ctx context.Context, to identity.ID) (*rpc.Client, error) {
	c := &n.calls
	if client := c.kept(to); client != nil {
		return client, nil
	}
	conn, err := n.Dial(ctx, to, Calls)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.clients[to] == nil {
		c.clients[to] = rpc.NewClient(conn)
	} else {
		_ = conn.Close()
	}
	return c.clients[to], nil
}

func (c *calls) kept(to identity.ID) *rpc.Client {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.clients[to]
}

func (c *calls) discard(to identity.ID, client *rpc.Client) {
	c.mu.Lock()
	if c.clients[to] == client {
		delete(c.clients, to)
	}
	c.mu.Unlock()
	_ = client.Close()
}
