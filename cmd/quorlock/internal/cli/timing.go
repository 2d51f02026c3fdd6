package cli

import "time"

const (
	defaultConnectTimeout = 5 * time.Second
	defaultRunTTL         = 10 * time.Second
	// healthTimeout bounds "quorlock health". The probes that run it allow longer.
	healthTimeout = 3 * time.Second
	// maxCompletionTimeout bounds a shell's wait for completions.
	maxCompletionTimeout = 5 * time.Second
	// holdOffPollEvery is how often a waiting command checks for a hold-off. It reports only one that is longer.
	holdOffPollEvery = time.Second
	// takeOverTTL is the TTL with which --holding takes over a saved hold. It never shortens the hold.
	takeOverTTL = time.Second
)
