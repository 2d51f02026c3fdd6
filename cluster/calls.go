package cluster

import (
	"context"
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
type service struct{ node *Node }

func newCalls(n *Node) (*calls, error) {
	c := &calls{server: rpc.NewServer(), clients: make(map[raft.ServerID]*rpc.Client)}
	return c, c.server.RegisterName("Node", service{n})
}

// call asks a peer, and returns by ctx's end whatever the peer does.
func call[Reply, Args any](ctx context.Context, n *Node, to raft.ServerID, method string, args Args) (Reply, error) {
	var reply, none Reply
	client, err := n.client(ctx, to)
	if err != nil {
		return none, err
	}
	// A peer that has not answered in time may never: the next call dials afresh.
	stop := context.AfterFunc(ctx, func() { n.calls.discard(to, client) })
	defer stop()
	err = client.Call("Node."+method, args, &reply)
	if _, answered := err.(rpc.ServerError); err != nil && !answered { //nolint:errorlint // net/rpc does not wrap it
		n.calls.discard(to, client)
		if ctx.Err() != nil {
			err = ctx.Err()
		}
	}
	return reply, err
}

func (n *Node) client(ctx context.Context, to raft.ServerID) (*rpc.Client, error) {
	c := n.calls
	c.mu.Lock()
	client := c.clients[to]
	c.mu.Unlock()
	if client != nil {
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

func (c *calls) discard(to raft.ServerID, client *rpc.Client) {
	c.mu.Lock()
	if c.clients[to] == client {
		delete(c.clients, to)
	}
	c.mu.Unlock()
	_ = client.Close()
}
