package membership

import (
	"time"

	"github.com/quorlock/quorlock/cluster/internal/timing"
)

const (
	// reservationLife is how long a new node keeps itself for one bootstrap.
	reservationLife = 5 * time.Second
	// reserveTimeout bounds the gathering of reservations, so that the first still holds after the last.
	reserveTimeout = reservationLife / 2
	// loneWait is how long a lone node listens before it bootstraps. A leader
	// that misses it dials every [timing.RedialPause].
	loneWait = 5 * timing.RedialPause
	// bootstrapRetry is the pause between tries, unless gossip has news.
	bootstrapRetry = 500 * time.Millisecond
	// bootstrapWarnAfter and leaderlessWarnAfter are how long those states may last unlogged.
	bootstrapWarnAfter, leaderlessWarnAfter = 5 * time.Second, 5 * time.Second

	// The leader looks for joining nodes every idlePoll, and every joiningPoll while there is one.
	idlePoll, joiningPoll = 2 * time.Second, 250 * time.Millisecond
	// progressWait is how long a node that is asked for its progress tries to catch up first.
	progressWait = timing.MinRead / 2
	// watchPoll is how often the members' addresses and health are looked at.
	watchPoll = time.Second
)
