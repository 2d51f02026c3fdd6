package client

import (
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
)

// The time-outs of dialling and asking nodes are in internal/nodes/timing.go.

// Defaults of Config.
const (
	defaultSessionTTL = 10 * time.Second
	defaultTimeout    = 10 * time.Second
)

// Renewing the session.
const (
	// maxRenewInterval keeps the client's reading of cluster time fresh whatever the TTL.
	maxRenewInterval = 3400 * time.Millisecond
	// An attach that takes longer than slowAttach is renewed at once, because it
	// leaves the client's reading of cluster time too early by as much.
	slowAttach = 20 * time.Millisecond
)

// Noticing a lost leader.
const (
	// watchdogTick is how often the watchdog looks at a busy connection.
	watchdogTick = 10 * time.Millisecond
	// minInlineRead is the least time that a caller's context must have left for the
	// caller to read. Only the watchdog can interrupt it, which takes two ticks.
	minInlineRead = 3 * watchdogTick
	// stallAfter without an answer, at the least, the client looks for a newer
	// leader. It keeps the connection meanwhile: the leader may be merely slow.
	stallAfter = nodes.StallAfter
	// queuePairStallAfter is stallAfter for the dial of a queue pair, which may wait
	// for its turn among a fleet's.
	queuePairStallAfter = 2 * time.Second
	// A connection is given up after minSilenceTimeout without an answer. The next gets
	// twice as long, up to maxSilenceTimeout: a large value may be on a slow route.
	minSilenceTimeout, maxSilenceTimeout = 5 * time.Second, 80 * time.Second
	// giveUpInterval is how often, at the least, calls that have no leader are checked against Config.Timeout.
	giveUpInterval = 250 * time.Millisecond
	// campaignPause separates a campaign that failed from the next.
	campaignPause = 100 * time.Millisecond
)

// Closing.
const (
	// drainTimeout bounds the wait for the releases that Close finds under way.
	drainTimeout = 3 * time.Second
	// closeTimeout bounds the wait for the leader to end the session.
	closeTimeout = 2 * time.Second
)
