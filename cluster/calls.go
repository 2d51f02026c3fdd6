package cluster

import (
	"context"
	"errors"
	"net/rpc"
	"sync"

	"github.com/hashicorp/raft"
)

// calls carries the requests between nodes that are not Raft's, over one link
// to each peer. Their names and fields are part of the cluster protocol.
type calls struct {
	server *rpc.Server

	mu      sync.Mutex
	clients map[raft.ServerID]*rpc.Client
}

// service is what a node offers its peers. Each method stands beside its caller.
// Its arguments are aliases of unnamed structs: net/rpc would have named ones exported.
type service struct{ node *Node }

func newCalls(n *Node) (*calls, error) {
	c := &calls{server: rpc.NewServer(), clients: make(map[raft.ServerID]*rpc.Client)}
	return c, c.server.RegisterName("Node", service{n})
}

// call asks a peer, and returns by ctx's end whatever the peer does. A link
// that was kept may turn out to have died, so every method must bear repeating.
func call[Reply, Args any](ctx context.Context, n *Node, to raft.ServerID, method string, args Args) (Reply, error) {
	kept := n.calls.kept(to) != nil
	reply, err := callOnce[Reply](ctx, n, to, method, args)
	if err != nil && kept && ctx.Err() == nil && !errors.As(err, new(rpc.ServerError)) {
		return callOnce[Reply](ctx, n, to, method, args)
	}
	return reply, err
}

func callOnce[Reply, Args any](ctx context.Context, n *Node, to raft.ServerID, method string, args Args) (Reply, error) {
	var reply, none Reply
	client, err := n.client(ctx, to)
	if err != nil {
		return none, err
	}
	// A peer that has not answered in time may never: the next call dials afresh.
	stop := context.AfterFunc(ctx, func() { n.calls.discard(to, client) })
	defer stop()
	err = client.Call("Node."+method, args, &reply)
	if err != nil && !errors.As(err, new(rpc.ServerError)) {
		n.calls.discard(to, client)
		if ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	return reply, err
}

func (n *Node) client(ctx context.Context, to raft.ServerID) (*rpc.Client, error) {
	c := n.calls
	if client := c.kept(to); client != nil {
		return client, nil
	}
	conn, err := n.dialNode(ctx, to, linkCalls)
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

func (c *calls) kept(to raft.ServerID) *rpc.Client {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.clients[to]
}

func (c *calls) discard(to raft.ServerID, client *rpc.Client) {
	c.mu.Lock()
	if c.clients[to] == client {
		delete(c.clients, to)
	}
	c.mu.Unlock()
	_ = client.Close()
}
