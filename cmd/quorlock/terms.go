package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/client"
)

// lockTerms is how run and acquire ask for a lock. The short flags are flock's.
type lockTerms struct {
	flags             *pflag.FlagSet
	shared, exclusive bool
	passWriters       bool
	nonblock          bool
	wait              time.Duration
	busyStatus        uint8
	limit, weight     int
	label             string
}

func (t *lockTerms) register(flags *pflag.FlagSet) {
	t.flags = flags
	flags.BoolVarP(&t.shared, "shared", "s", false, "take a read lock, which others may share")
	flags.BoolVarP(&t.exclusive, "exclusive", "x", false, "take a write lock (the default)")
	flags.BoolVar(&t.passWriters, "pass-writers", false, "take a read lock that does not queue behind waiting writers")
	flags.IntVar(&t.limit, "limit", 0, "make the name a semaphore with this many permits")
	flags.IntVar(&t.weight, "weight", 1, "take this many of the semaphore's permits")
	flags.BoolVarP(&t.nonblock, "nonblock", "n", false, "give up at once if the lock is busy")
	durationVar(flags, &t.wait, "wait", "w", 0, "give up after waiting this long (default: never)")
	flags.Uint8VarP(&t.busyStatus, "conflict-exit-code", "E", exitNo, "the exit `status` for giving up")
	flags.StringVar(&t.label, "label", "", "text for ls, show, watch and leader to show with the hold")
	markRivals(flags, "shared", "exclusive", "pass-writers", "limit")
	markRivals(flags, "nonblock", "wait")
}

func (t *lockTerms) check() error {
	reader, semaphore := t.shared || t.passWriters, t.flags.Changed("limit")
	switch {
	case t.exclusive && reader, semaphore && (reader || t.exclusive):
		return errors.New("choose one of --exclusive, --shared and --limit")
	case semaphore && t.limit < 1:
		return errors.New("--limit must be at least 1")
	case t.weight < 1, t.weight > max(t.limit, 1):
		return errors.New("--weight must be from 1 to --limit")
	}
	return nil
}

func (t *lockTerms) options(names []string) []client.Option {
	opts := []client.Option{client.And(names[1:]...), client.Label(t.label)}
	switch {
	case t.passWriters:
		opts = append(opts, client.PassWriters())
	case t.shared:
		opts = append(opts, client.Shared())
	case t.limit > 0:
		opts = append(opts, client.Limit(t.limit), client.Weight(t.weight))
	}
	return opts
}

// take acquires the names. A wait with a bound ends in "busy" only on the
// leader's word; with no leader it ends as unavailable, timeout later.
func (t *lockTerms) take(parent context.Context, c *client.Client, timeout time.Duration, names []string, extra ...client.Option) (*client.Hold, error) {
	opts, bounded := append(t.options(names), extra...), t.nonblock || t.flags.Changed("wait")
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	deadline := time.Now()
	if !t.nonblock {
		deadline = deadline.Add(t.wait)
	}
	if bounded {
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(timeout))
		defer cancel()
	}
	go announceHoldOff(ctx, c)
	for {
		if bounded {
			opts = append(opts, client.Wait(max(time.Until(deadline), 0)))
		}
		hold, err := c.Lock(ctx, names[0], opts...)
		switch {
		case errors.Is(err, client.ErrSessionExpired):
			// An outage or a Ctrl-Z has cost only the place in the queue.
		case errors.Is(err, context.DeadlineExceeded):
			return nil, explainSilence(parent, c, err)
		default:
			return hold, err
		}
	}
}
