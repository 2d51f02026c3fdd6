package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// holdMany has each client take n more locks.
func holdMany(ctx context.Context, clients []*client.Client, prefix string, n int) error {
	for i, c := range clients {
		b, futures := c.Batch(), make([]*client.Future, n)
		for j := range futures {
			futures[j] = b.TryLock(fmt.Sprintf("%s.%04d.%08d", prefix, i, j))
		}
		b.Submit()
		for _, f := range futures {
			if _, err := f.Wait(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// cycleTimes returns the mean time of one client's fast cycle and of its durable one.
func (t *trial) cycleTimes(ctx context.Context) (times []time.Duration, err error) {
	for _, as := range []quorlock{t.fastOver(client.TCP), t.quorlock} {
		e := &entry{system: as, work: throughput{one}}
		if err := (row{entries: []*entry{e}}).run(ctx, t.rounds, t.each, io.Discard); err != nil {
			return nil, err
		}
		times = append(times, time.Duration(1e9/e.figures.median()))
	}
	return times, nil
}

func (t *trial) million(ctx context.Context) error {
	const holders, each = 100, 10_000
	clients, err := t.open(ctx, holders, t.quorlock)
	if err != nil {
		return err
	}
	empty, err1 := t.heaps(ctx)
	err2 := holdMany(ctx, clients, "small", 1000/holders)
	few, err3 := t.cycleTimes(ctx)
	err4 := holdMany(ctx, clients, "large", each-1000/holders)
	many, err5 := t.cycleTimes(ctx)
	leader, err6 := t.leader(ctx)
	full, err7 := t.heaps(ctx)
	if err := errors.Join(err1, err2, err3, err4, err5, err6, err7); err != nil {
		return err
	}
	perLock := func(i int) int64 { return (full[i] - empty[i]) / (holders * each) }
	t.report("A million held locks: heap for each, on the leader", fmt.Sprint(perLock(leader), " bytes"), "600",
		perLock(leader) <= 600)
	t.report("The same, on a follower", fmt.Sprint(perLock((leader+1)%3), " bytes"), "300",
		perLock((leader+1)%3) <= 300)
	for i, guarantee := range []string{"fast", "durable"} {
		ratio := float64(many[i]) / float64(few[i])
		t.report("A "+guarantee+" cycle beside them, and beside a thousand",
			fmt.Sprintf("%s and %s: %s ×", short(many[i]), short(few[i]), number(ratio)), "1.5 ×", ratio <= 1.5)
	}
	var longest time.Duration
	elections, err := t.elections(ctx, func() (err error) {
		longest, err = t.snapshotPause(ctx, clients[0])
		return err
	})
	if err != nil {
		return err
	}
	t.report("Longest durable cycle while all three nodes snapshot them",
		fmt.Sprintf("%s, %d elections", short(longest), elections),
		"50 ms, none", longest <= 50*time.Millisecond && elections == 0)
	var resumed time.Duration
	seconds, err := failover{killed, shortSettling}.recovery(ctx, t.quorlock, func(faultAt time.Time) error {
		err := inParallel(holders, func(i int) error {
			return quorlockConn{clients[i]}.locker(fmt.Sprint("resumed-", i))(ctx, func() {})
		})
		resumed = time.Since(faultAt)
		return err
	})
	t.report("Leader killed with them, to the next cycle", short(time.Duration(seconds*1e9)), "1 s", seconds <= 1)
	t.report("The same, until all 100 holders have listed their holds and made a cycle", short(resumed), "2 s",
		resumed <= 2*time.Second)
	if stats, err2 := clients[0].Stats(ctx); err == nil && (err2 != nil || stats.Holds < holders*each) {
		err = errors.Join(fmt.Errorf("%d holds survived the failover", stats.Holds), err2)
	}
	return err
}

// snapshotPause fills the log until every node has taken a new snapshot. It
// returns the longest cycle while any was writing one, or then compacting its log.
func (t *trial) snapshotPause(ctx context.Context, c *client.Client) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	var latency histogram
	filler := make([]byte, 256<<10)
	old, _ := t.snapshots()
	for wasWriting := false; ; {
		var err error
		now, writing := t.snapshots()
		switch {
		case writing || wasWriting:
			_, err = drive(ctx, []step{load{}.step(quorlockConn{c}, 0, nil)}, 500*time.Millisecond, &latency)
		case latency.count > 0 && !slices.ContainsFunc(now,
			func(name string) bool { return slices.Contains(old, name) }):
			return latency.longest, nil
		default:
			_, err = c.Put(ctx, "filler", filler)
		}
		wasWriting = writing
		if err != nil {
			return 0, fmt.Errorf("waiting for snapshots: %w", err)
		}
	}
}

func (t *trial) waiters(ctx context.Context) error {
	// A session is two sockets, here and on the leader.
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return err
	}
	sessions := int(min(10_000, files.Cur/2-100))
	clients, err := t.open(ctx, sessions+1, t.fastOver(client.TCP))
	if err != nil {
		return err
	}
	var few, many time.Duration
	var woken float64
	elections, err := t.elections(ctx, func() (err error) {
		few, _, err = handOvers(ctx, clients[:11], 10, "short queue")
		if err == nil {
			many, woken, err = handOvers(ctx, clients, 10_000, "long queue")
		}
		return err
	})
	ratio := float64(many) / float64(few)
	what := number(float64(sessions)) + " sessions without TLS"
	if sessions < 10_000 {
		what += " (all that the limit on open files allows)"
	}
	t.report(what+": a hand-over with 10,000 waiters, and with ten",
		fmt.Sprintf("%s and %s: %s ×, %d elections", short(many), short(few), number(ratio), elections), "1.5 ×",
		ratio <= 1.5)
	t.report("The same: waiters woken by each", number(woken), "1", woken == 1)
	return err
}

// handOvers has the clients queue so many times on one key, and passes the lock round, each going
// to the back again. It returns the median time from a release to the next
// holder's waking, and how many grants or refusals each release caused.
func handOvers(
	ctx context.Context, sessions []*client.Client, waiters int, key string,
) (time.Duration, float64, error) {
	const turns = 5000
	clients := slices.Repeat(sessions, waiters/len(sessions)+1)[:waiters+1]
	tickets := make([]*client.Ticket, len(clients))
	hold, err := clients[0].Lock(ctx, key)
	for i := 1; i < len(clients) && err == nil; i++ {
		tickets[i], err = clients[i].Enqueue(ctx, key)
	}
	wakings := func() (n uint64) {
		for _, c := range sessions {
			counts := c.Counts()
			n += counts["granted"] + counts["busy"] + counts["lost"]
		}
		return n
	}
	var latency histogram
	before := wakings()
	for turn := 0; turn < turns && err == nil; turn++ {
		from, to, start := turn%len(clients), (turn+1)%len(clients), time.Now()
		if err = hold.Unlock(ctx); err != nil {
			break
		}
		hold, err = tickets[to].Wait(ctx)
		if err == nil {
			latency.add(time.Since(start))
			tickets[from], err = clients[from].Enqueue(ctx, key)
		}
	}
	return latency.percentile(50), float64(wakings()-before) / turns, err
}
