// Package supervise runs a command under a lock, for "quorlock run".
//
// A run is two processes, so that neither one's death leaves a command running
// without its lock, and so that Ctrl-Z can stop the command without losing the lock:
//
//   - The supervisor (job.go) is the process that the user started. It is the
//     parent of the job: the command and whatever that starts.
//   - The keeper (keeper.go) holds the lock. It is the same program with the same
//     arguments, in a session of its own.
//
// They talk over two pipes (pipes.go). Each kills the job if the other falls silent.
package supervise

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

// TokenVariable is where the command finds its fencing token.
const TokenVariable = "QUORLOCK_TOKEN"

// Plan is what run was asked to do. The supervisor and the keeper each build it from the command line.
type Plan struct {
	Command []string
	// Unset lists the variables that the command must not inherit.
	Unset []string
	// TTL is the lease. Grace is the time from SIGTERM to SIGKILL as it runs out; see MaxGrace.
	TTL, Grace time.Duration
	// ReleaseOnExit releases the lock when the command exits, even if processes that it started remain.
	ReleaseOnExit bool
	Verbose       bool

	// BusyStatus is the exit status if the lock is busy. QuietIfBusy leaves out the message.
	BusyStatus  int
	QuietIfBusy bool

	// Auth tells the supervisor whether a credential is on its standard input.
	Auth auth.Config
	// Only the keeper calls these.
	ClientConfig func() (client.Config, error)
	Acquire      func(context.Context, *client.Client) (*client.Hold, error)
}

// environment returns the job's variables.
func (p *Plan) environment(token uint64) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == TokenVariable || slices.Contains(p.Unset, name)
	})
	return append(env, fmt.Sprint(TokenVariable, "=", token))
}
