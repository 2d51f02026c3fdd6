package supervise

import "time"

const (
	// maxKillMargin and maxPollInterval cap the durations that follow the TTL.
	maxKillMargin   = 500 * time.Millisecond
	maxPollInterval = 250 * time.Millisecond
	// closeWait is how long the keeper may take to close its client, beyond a TTL for the release.
	closeWait = 3 * time.Second
	// leftoverWarnAfter is how long processes may outlive the command before the user is told.
	leftoverWarnAfter = time.Second
	// signalWait gives a signal that this process sends itself time to arrive, on any thread.
	signalWait = 100 * time.Millisecond
)

// DefaultGrace is the grace for a TTL, unless the user gives one.
func DefaultGrace(ttl time.Duration) time.Duration { return ttl / 5 }

// MaxGrace is the longest grace for a TTL. A healthy lease is renewed with two
// thirds of it left, and must not be taken for one that is running out.
func MaxGrace(ttl time.Duration) time.Duration { return ttl / 3 }

// killMargin is how long before the lease's end the keeper sends the job SIGKILL.
func (p *Plan) killMargin() time.Duration { return min(p.TTL/10, maxKillMargin) }

// fallbackMargin is how long before the lease's end the supervisor does, if the keeper is silent.
func (p *Plan) fallbackMargin() time.Duration { return p.killMargin() / 2 }

// pollInterval is how often the supervisor asks the keeper how long the lease lasts.
func (p *Plan) pollInterval() time.Duration { return min(p.TTL/20, maxPollInterval) }
