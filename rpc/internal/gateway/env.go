package gateway

import (
	"context"
	"net"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
)

// Env is what a node gives to a front end.
type Env struct {
	Node *cluster.Node
	Log  hclog.Logger
	// Client reaches the cluster with the node's own authority, and reads from
	// this node. The front end must therefore enforce each caller's Rights.
	Client client.Config
	// Authenticate returns what a caller may do, given the connection that the
	// front end's listener returned and the token shown on it, which may be "".
	// Its error names the cause, and may be shown to the caller. The connection
	// is closed if that credential is later revoked.
	Authenticate func(ctx context.Context, conn net.Conn, token string) (Rights, error)
	// Budget is shared by all of the node's front ends.
	Budget *budget.Budget
	// Secured reports whether Authenticate refuses anyone.
	Secured bool
	// TLS reports whether the listener speaks TLS. It has made the handshake.
	TLS bool
}

// Cleartext reports whether a caller sent plain text to a port that speaks TLS.
// Only HTTP's listener returns such connections, for health checks.
func (Env) Cleartext(conn net.Conn) bool { return auth.Cleartext(conn) }
