// Package gateway is what the front ends share. A front end has no lock rules:
// it translates its protocol into calls of the Go client.
package gateway

import (
	"context"
	"net"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

// Grant is what a credential allows.
type Grant struct {
	Name  string // for logs; never a secret
	Admin bool
	Scope locks.Scope
}

// Env is what a node gives to a front end.
type Env struct {
	Node *cluster.Node
	Log  hclog.Logger
	// Client reaches the cluster with the node's own authority, and reads from
	// this node. The front end must therefore enforce each caller's Grant.
	Client client.Config
	// Authenticate returns what a caller may do, given the connection that the
	// front end's listener returned and the token shown on it, which may be "".
	// It completes a TLS handshake if there is one to complete.
	Authenticate func(ctx context.Context, conn net.Conn, token string) (Grant, error)
	// Secured reports whether Authenticate refuses anyone.
	Secured bool
}
