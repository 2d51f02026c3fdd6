package nodes

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/clock"
)

// Dialling.
const (
	// connectWait is how long a TCP connection gets to open before another way is tried beside it.
	connectWait = 250 * time.Millisecond
	// handshakeTimeout is how long a node gets to greet a client that has others to try.
	handshakeTimeout = 2 * time.Second
	// queuedHandshakeTimeout outlasts a busy node's queue of handshakes.
	queuedHandshakeTimeout = 15 * time.Second
	// slotHold is how long a handshake may keep the process's other clients waiting.
	slotHold = 2 * time.Second
	// A node that cannot be dialled is left alone for minRedial, and then
	// twice as long each time, while some other can say who leads.
	minRedial, maxRedial = 500 * time.Millisecond, 4 * time.Second
)

// Asking nodes, and finding the leader.
const (
	// StallAfter is the least time without an answer that counts as a fault of the cluster.
	StallAfter = 150 * time.Millisecond
	// minRetry and maxRetry bound a [Backoff].
	minRetry, maxRetry = 5 * time.Millisecond, 500 * time.Millisecond
	// readTimeout is how long one node gets to answer. One that is cut off says so
	// within two seconds; this is for one that is frozen.
	readTimeout = 2500 * time.Millisecond
	// A follower keeps an attach in case it is elected: first for minAttachWait,
	// and then longer, because a whole fleet may be asking.
	minAttachWait, maxAttachWait = 500 * time.Millisecond, 2 * time.Second
	// attachPause separates attaches, in case a follower does not keep them.
	attachPause = time.Millisecond
	// attachTimeout gives up on a node that has frozen with the request.
	attachTimeout = 5 * time.Second
	// headStart is how long a first connection tries only its first address, and
	// the leader that this names. Many clients may be starting at once.
	headStart = 500 * time.Millisecond
	// aliasPoll is how often the node behind a load balancer is asked who leads.
	aliasPoll = 500 * time.Millisecond
)

// Relays.
const (
	// relayHedge is how long a node gets to take a relay before another is asked too.
	relayHedge = 500 * time.Millisecond
	// maxRelayRetry is the longest pause between the relays that one dial tries.
	maxRelayRetry = 2 * time.Second
	// A relayed session tries the direct way after minDirectRetry, and then ever less often.
	minDirectRetry, maxDirectRetry = 2 * time.Second, 30 * time.Second
	// leaderHintLife is how long a node's statement of who leads counts. Followers repeat it sooner.
	leaderHintLife = maxAttachWait + time.Second
	// brokenRouteAfter is for how long the leader's address must have failed, while
	// nodes still name it, to show that the route is broken and not the leader.
	brokenRouteAfter = time.Second
)

// Standbys.
const (
	// firstStandby is about how long a client lives before it makes any.
	firstStandby = time.Second
	// standbyCheck is about how often it replaces those that have closed.
	standbyCheck = 3 * time.Second
	// standbyAfterFailover lets the rest of the fleet reconnect first.
	standbyAfterFailover = 2 * standbyCheck
)

// jitter spreads a fleet's timers from a half of d to one and a half.
func jitter(d time.Duration) time.Duration { return d/2 + rand.N(d) }

// Backoff paces the attempts of one caller. The zero value starts with the shortest pause.
type Backoff struct{ delay time.Duration }

// Wait pauses for about twice as long as the last time. It reports whether it did so before ctx ended.
func (b *Backoff) Wait(ctx context.Context) bool {
	b.delay = min(max(2*b.delay, minRetry), maxRetry)
	return clock.Sleep(ctx, jitter(b.delay))
}
