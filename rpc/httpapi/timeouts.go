package httpapi

import (
	"time"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const (
	// leaderTimeout is how long a request may look for a leader, beyond any wait that it asks for.
	leaderTimeout = gateway.LeaderTimeout
	// leaderPoll is how often a silent stream looks whether its node has a leader.
	leaderPoll = time.Second
	// keepAlive is the longest silence on a stream, so that proxies keep it open.
	keepAlive = 15 * time.Second

	// headerTimeout bounds the reading of a request's headers.
	headerTimeout = 10 * time.Second
	// ioTimeout bounds the reading of a request, and each write of its answer.
	ioTimeout = 30 * time.Second
	// idleTimeout is how long a connection stays open between requests.
	idleTimeout = 2 * time.Minute
	// shutdownTimeout is how long a stopping server lets its last answers take.
	shutdownTimeout = 200 * time.Millisecond
)
