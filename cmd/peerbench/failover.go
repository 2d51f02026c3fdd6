package main

import (
	"context"
	"fmt"
	"sync"
	"syscall"
	"time"
)

// leaderFault is what is done to a leader.
type leaderFault syscall.Signal

const (
	killed = leaderFault(syscall.SIGKILL)
	frozen = leaderFault(syscall.SIGSTOP)
)

// probeEvery is how often a new cycle starts while none has got through. A
// request that went down with the leader then costs no system its time-out.
const probeEvery = 20 * time.Millisecond

// A cluster and its client run for a while before the fault, as real ones have. In that time the
// client opens its standby connections, and distant nodes measure the round trip to their peers.
const (
	shortSettling = 1500 * time.Millisecond
	longSettling  = 4 * time.Second
)

// failover is the time that a cluster takes to recover from a fault.
type failover struct {
	fault    leaderFault
	settling time.Duration
}

func (failover) timed() bool { return true }

func (f failover) prepare(ctx context.Context, s system) (turn, func(), error) {
	return func(time.Duration, *histogram) (float64, error) { return f.recovery(ctx, s.(replicated), nil) }, nil, nil
}

// recovery returns the seconds from harming a busy leader to the end of the
// first cycle begun after that, and then heals the cluster. In between it calls
// meanwhile, if that is not nil.
func (f failover) recovery(ctx context.Context, s replicated, meanwhile func(faultAt time.Time) error) (float64, error) {
	leader, err := s.leader(ctx)
	if err != nil {
		return 0, err
	}
	var c connection
	if e, ok := s.(etcd); ok {
		c, err = e.survivor(ctx, leader)
	} else {
		c, err = s.connect(ctx)
	}
	if err != nil {
		return 0, err
	}
	defer c.close()
	if _, err := drive(ctx, []step{load{}.step(c, 0, nil)}, f.settling, new(histogram)); err != nil {
		return 0, err
	}
	victim, start := s.node(leader), time.Now()
	if err := victim.halt(f.fault); err != nil {
		return 0, err
	}
	recovered, err := firstCycle(ctx, c)
	if err == nil && meanwhile != nil {
		err = meanwhile(start)
	}
	victim.kill()
	if err == nil {
		err = victim.start()
	}
	if err == nil {
		_, err = s.leader(ctx)
	}
	return recovered.Sub(start).Seconds(), err
}

func firstCycle(ctx context.Context, c connection) (time.Time, error) {
	var probes sync.WaitGroup
	defer probes.Wait()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	through := make(chan time.Time, 1)
	tick := time.NewTicker(probeEvery)
	defer tick.Stop()
	for {
		probes.Go(func() {
			if c.locker(fmt.Sprintf("probe-%d", time.Now().UnixNano()))(ctx, func() {}) == nil {
				select {
				case through <- time.Now():
				default:
				}
			}
		})
		select {
		case at := <-through:
			return at, nil
		case <-tick.C:
		case <-ctx.Done():
			return time.Time{}, fmt.Errorf("no cycle after the failover: %w", ctx.Err())
		}
	}
}
