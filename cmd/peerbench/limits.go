package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// limits is what a set-up's network and disk take, as measured. No system can do better.
type limits struct {
	nodeTrip, clientTrip, sync time.Duration
}

// maxRelayCost is more than an idle machine takes to wake a relay four times. A busy one must not shorten a distance.
const maxRelayCost = 300 * time.Microsecond

// calibrate returns what a relay must add so that, with its own cost and loopback's, a round trip takes the time wanted.
func calibrate(ctx context.Context, s site, wanted time.Duration) (time.Duration, error) {
	if wanted == 0 {
		return 0, nil
	}
	took, err := tcpRoundTrip(ctx, s, wanted)
	return wanted - min(took-wanted, maxRelayCost), err
}

func measureLimits(ctx context.Context, s site) (l limits, err error) {
	var errs [3]error
	l.nodeTrip, errs[0] = tcpRoundTrip(ctx, s, s.nodeTrip)
	l.clientTrip = l.nodeTrip
	if s.clientTrip != s.nodeTrip {
		l.clientTrip, errs[1] = tcpRoundTrip(ctx, s, s.clientTrip)
	}
	l.sync, errs[2] = diskSync(s)
	if err := errors.Join(errs[:]...); err != nil {
		return l, err
	}
	if l.sync < s.syncDelay {
		return l, unavailable(fmt.Sprintf("a sync that was to take %s took %s", short(s.syncDelay), short(l.sync)))
	}
	return l, nil
}

// twoCommits is the least that a durable cycle can take, for a client beside the leader.
func (l limits) twoCommits() time.Duration { return 2 * (l.nodeTrip + l.sync) }

func (l limits) String() string {
	return fmt.Sprintf("Round trips: %s between nodes, %s from a client. A sync: %s.\n"+
		"Two requests take %s. Two commits, each a round trip between nodes and a sync, take %s: the durable limit.",
		short(l.nodeTrip), short(l.clientTrip), short(l.sync), short(2*l.clientTrip), short(l.twoCommits()))
}

// bound measures a time by one of the set-up's limits.
type bound struct {
	unit   string
	length func(limits) time.Duration
	most   float64 // the aim, in units; zero if the figure is only shown
}

func timesTheLimit(most float64) *bound { return &bound{"× the limit", limits.twoCommits, most} }

func roundTrips(most float64) *bound {
	return &bound{"round trips", func(l limits) time.Duration { return l.nodeTrip }, most}
}

func syncs(most float64) *bound {
	return &bound{"syncs", func(l limits) time.Duration { return l.sync }, most}
}
