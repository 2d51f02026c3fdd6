package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/rpc/client"
)

// lockFlags is how run and acquire ask for a lock. The short flags are flock's.
type lockFlags struct {
	flags             *pflag.FlagSet
	shared, exclusive bool
	passWriters       bool
	nonblock          bool
	wait              time.Duration
	busyStatus        uint8
	limit, weight     int
	label             string
}

func (f *lockFlags) register(flags *pflag.FlagSet) {
	f.flags = flags
	flags.BoolVarP(&f.shared, "shared", "s", false, "take a read lock, which others may share")
	flags.BoolVarP(&f.exclusive, "exclusive", "x", false, "take a write lock (the default)")
	flags.BoolVar(&f.passWriters, "pass-writers", false, "take a read lock that does not queue behind waiting writers")
	flags.IntVar(&f.limit, "limit", 0, "make the name a semaphore with this many permits")
	flags.IntVar(&f.weight, "weight", 1, "take this many of the semaphore's permits")
	flags.BoolVarP(&f.nonblock, "nonblock", "n", false, "give up at once if the lock is busy")
	durationVar(flags, &f.wait, "wait", "w", 0, "give up after waiting this long (default: never)")
	flags.Uint8VarP(&f.busyStatus, "conflict-exit-code", "E", exit.No, "the exit `status` for giving up")
	flags.StringVar(&f.label, "label", "", "text for ls, show, watch and leader to show with the hold")
	markAlternatives(flags, "shared", "exclusive", "pass-writers", "limit")
	markAlternatives(flags, "nonblock", "wait")
}

func (f *lockFlags) check() error {
	reader, semaphore := f.shared || f.passWriters, f.flags.Changed("limit")
	switch {
	case f.exclusive && reader, semaphore && (reader || f.exclusive):
		return errors.New("choose one of --exclusive, --shared and --limit")
	case semaphore && f.limit < 1:
		return errors.New("--limit must be at least 1")
	case f.weight < 1, f.weight > max(f.limit, 1):
		return errors.New("--weight must be from 1 to --limit")
	}
	return nil
}

func (f *lockFlags) options(names []string) []client.Option {
	opts := []client.Option{client.And(names[1:]...), client.Label(f.label)}
	switch {
	case f.passWriters:
		opts = append(opts, client.PassWriters())
	case f.shared:
		opts = append(opts, client.Shared())
	case f.limit > 0:
		opts = append(opts, client.Limit(f.limit), client.Weight(f.weight))
	}
	return opts
}

// take acquires the names. A bounded wait ends as "busy" only if the leader says
// so. With no leader it goes on for timeout longer, and ends as "unavailable".
func (f *lockFlags) take(
	parent context.Context, c *client.Client, timeout time.Duration, names []string, extra ...client.Option,
) (*client.Hold, error) {
	opts, bounded := append(f.options(names), extra...), f.nonblock || f.flags.Changed("wait")
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	deadline := time.Now()
	if !f.nonblock {
		deadline = deadline.Add(f.wait)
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
			// It expired during the wait, in an outage or after Ctrl-Z. Nothing was held, so queue again.
		case errors.Is(err, context.DeadlineExceeded):
			return nil, explainTimeout(parent, c, err)
		default:
			return hold, err
		}
	}
}
