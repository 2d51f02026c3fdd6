package raftnode

import "time"

const (
	// commitTimeout is when Raft tells an idle follower of a commit. Readers do not wait for it: see learnCommit.
	commitTimeout = 100 * time.Millisecond
	// leadershipPoll makes up for observations that Raft drops.
	leadershipPoll = 250 * time.Millisecond
	// progressPoll is how often the receiver of a slow message is asked.
	progressPoll = 250 * time.Millisecond
	// snapshotPoll is how often the log's size is looked at, and snapshotRetry the pause after a failure.
	snapshotPoll, snapshotRetry = 500 * time.Millisecond, 2 * time.Second

	// The least rates, in bytes a second, at which a node is taken to store and
	// apply what it has, and to receive if its version cannot be asked.
	minDiskRate    = 4 << 20
	minNetworkRate = 256 << 10
)

func timeFor(bytes, perSecond int64) time.Duration {
	return time.Duration(float64(bytes) / float64(perSecond) * float64(time.Second))
}
