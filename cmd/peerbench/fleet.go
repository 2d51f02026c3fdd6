package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
)

const (
	// sessionTTL is the default of Quorlock's Go client. Both systems' clients renew at a third of it.
	sessionTTL    = 10 * time.Second
	renewalPeriod = sessionTTL / 3
	// serveWithin is how long after the fault a client goes on trying its cycle.
	serveWithin = 90 * time.Second
)

type fleetOptions struct {
	cases          *regexp.Regexp
	size           int
	attempt        time.Duration
	logs, profiles string
}

// product is a system that can serve a fleet.
type product string

const (
	productQuorlock product = "quorlock"
	productEtcd     product = "etcd"
)

// fault is how a fleet loses its leader.
type fault string

const (
	leaderKilled     fault = "killed"
	leaderFrozen     fault = "frozen"
	leaderHandedOver fault = "handed-over"
	// allRestarted breaks every connection at once, which is more than the machine can take within a TTL.
	allRestarted fault = "all-restarted"
)

// fleetCase is one failover under a fleet: many clients, each with a session of its own and one held lock.
type fleetCase struct {
	product  product
	security security
	fault    fault
}

func (c fleetCase) String() string { return fmt.Sprintf("%s-%s-%s", c.product, c.security, c.fault) }

// baseline is the case of etcd's that c is compared with. Mutual TLS stands against tokens too.
func (c fleetCase) baseline() fleetCase {
	if c.security == plain {
		return fleetCase{productEtcd, plain, c.fault}
	}
	return fleetCase{productEtcd, certificates, c.fault}
}

// fleetCases returns the chosen cases, each after its baseline.
func (o options) fleetCases() (cases []fleetCase) {
	for _, f := range []fault{leaderKilled, leaderFrozen, leaderHandedOver, allRestarted} {
		cases = append(cases,
			fleetCase{productEtcd, certificates, f},
			fleetCase{productQuorlock, tokens, f},
			fleetCase{productQuorlock, certificates, f},
			fleetCase{productEtcd, plain, f},
			fleetCase{productQuorlock, plain, f})
	}
	return slices.DeleteFunc(cases, func(c fleetCase) bool {
		unwanted := c.product == productEtcd && !o.rivals.MatchString(string(productEtcd))
		return unwanted || !o.fleet.cases.MatchString(c.String())
	})
}

// fleetCluster is the nodes that serve a fleet.
type fleetCluster interface {
	replicated
	stop()
	start() error
	cpuTimes() []time.Duration
	clientAddrs() []string
	// administer connects ahead of the fault, so that it need not compete with the fleet for a handshake.
	administer(ctx context.Context, leader int) (administrator, error)
}

// administrator is a client beside the fleet. It reads from a node that the fault spares.
type administrator interface {
	// handOver returns once the leader has made another node the leader.
	handOver(ctx context.Context) error
	// missing counts the holds that the cluster does not have, by a linearizable read.
	missing(ctx context.Context, holds []heldLock) (int, error)
	close()
}

func measureFleets(ctx context.Context, o options) error {
	header := fleetHeader(o.fleet.size)
	outcomes := make(map[fleetCase]*fleetOutcome)
	for _, c := range o.fleetCases() {
		outcome, err := c.run(ctx, o)
		if errors.As(err, new(unavailable)) {
			fmt.Fprintf(os.Stderr, "Skipped %s: %v.\n", c, err)
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", c, err)
		}
		outcomes[c] = outcome
		fmt.Print(header, fleetRow(c, outcome, outcomes[c.baseline()]))
		header = ""
	}
	return nil
}

// run measures the case on a cluster of its own.
func (c fleetCase) run(ctx context.Context, o options) (_ *fleetOutcome, err error) {
	dir, err := os.MkdirTemp(o.dir, "")
	if err != nil {
		return nil, err
	}
	if o.fleet.logs != "" {
		defer func() { err = errors.Join(err, copyLogs(dir, filepath.Join(o.fleet.logs, c.String()))) }()
	}
	issued, err := c.security.issue(ctx, o.binary, dir)
	if err != nil {
		return nil, err
	}
	t := fleetTrial{fleetCase: c, fleetOptions: o.fleet}
	if c.product == productEtcd {
		t.cluster, err = startEtcd(ctx, site{dir: dir}, issued)
	} else {
		t.cluster, err = startQuorlock(ctx, o.binary, site{dir: dir}, issued, nil)
	}
	defer t.cluster.stop()
	if err != nil {
		return nil, err
	}
	t.workers, err = startWorkers(dir, t.size)
	defer t.workers.stop()
	if err != nil {
		return nil, err
	}
	return t.measure(ctx, issued.client)
}

// fleetTrial is a case whose processes are running.
type fleetTrial struct {
	fleetCase
	fleetOptions
	cluster fleetCluster
	workers workers
}

func (t fleetTrial) progress(what string) {
	fmt.Fprintf(os.Stderr, "%s %s: %s\n", time.Now().Format("15:04:05.000"), t.fleetCase, what)
}

func (t fleetTrial) measure(ctx context.Context, credential auth.Config) (*fleetOutcome, error) {
	holds, err := t.joinAll(ctx, credential)
	if err != nil {
		return nil, err
	}
	leader, err := t.cluster.leader(ctx)
	if err != nil {
		return nil, err
	}
	admin, err := t.cluster.administer(ctx, leader)
	if err != nil {
		return nil, err
	}
	defer admin.close()
	if err := t.startProfile(ctx); err != nil {
		return nil, err
	}

	t.progress(fmt.Sprintf("the fault strikes node %d", leader+1))
	outcome := &fleetOutcome{size: t.size}
	used, faultAt := t.meterCPU(), monotonic()
	if err := t.injectFault(ctx, leader, admin); err != nil {
		return nil, err
	}
	if t.fault == allRestarted { // the nodes' counts have begun again
		used = t.meterCPU()
	}
	t.progress("the cycles begin")
	cycles, err := t.workers.cycle(ctx, CycleRequest{Fault: faultAt, Attempt: t.attempt})
	if err != nil {
		return nil, err
	}
	outcome.served, outcome.cpuUntilServed = cycles.Served, used()
	if cycles.Failure != "" {
		t.progress("a client gave up: " + cycles.Failure)
	}
	if err := t.stopProfile(ctx); err != nil {
		return nil, err
	}

	// A session that is no longer renewed keeps its hold for a TTL.
	if err := wait(ctx, sessionTTL); err != nil {
		return nil, err
	}
	outcome.cpuUntilEnd = used()
	err = eventually(ctx, func(ctx context.Context) (err error) {
		outcome.lostByCluster, err = admin.missing(ctx, holds)
		return err
	})
	if err != nil { // a result, and no failure of the benchmark: the cluster has stayed down
		outcome.unanswered = true
		t.progress("the cluster did not say which holds it has: " + err.Error())
	}
	outcome.lostByClients, err = t.workers.lost(ctx)
	return outcome, err
}

// joinAll returns the fleet's holds, once every client has joined and renewed its session.
func (t fleetTrial) joinAll(ctx context.Context, credential auth.Config) ([]heldLock, error) {
	t.progress(fmt.Sprintf("%d clients join (workers: %d)", t.size, len(t.workers)))
	holds, err := t.workers.join(ctx, JoinRequest{Product: t.product, Addrs: t.cluster.clientAddrs(), Auth: credential})
	if err != nil {
		return nil, err
	}
	if err := t.awaitIdle(ctx); err != nil {
		return nil, err
	}
	lost, err := t.workers.lost(ctx)
	if lost > 0 {
		return nil, fmt.Errorf("%d holds were lost before the fault", lost)
	}
	return holds, err
}

// injectFault returns once the leader leads no more, so that it serves none of the cycles.
func (t fleetTrial) injectFault(ctx context.Context, leader int, admin administrator) error {
	switch t.fault {
	case leaderKilled:
		return t.cluster.node(leader).halt(killed)
	case leaderFrozen:
		return t.cluster.node(leader).halt(frozen)
	case allRestarted:
		t.cluster.stop()
		return t.cluster.start()
	default:
		ctx, cancel := context.WithTimeout(ctx, serveWithin)
		defer cancel()
		return admin.handOver(ctx)
	}
}

// meterCPU returns a function that tells the processor time used from now on.
func (t fleetTrial) meterCPU() func() cpuUse {
	since := func(before, after []time.Duration) (total time.Duration) {
		for i := range before {
			total += max(after[i]-before[i], 0) // a killed node's count is gone with its threads
		}
		return total
	}
	nodes, workers := t.cluster.cpuTimes(), t.workers.processes().cpuTimes()
	return func() cpuUse {
		return cpuUse{since(nodes, t.cluster.cpuTimes()), since(workers, t.workers.processes().cpuTimes())}
	}
}

func (t fleetTrial) startProfile(ctx context.Context) error {
	if t.profiles == "" {
		return nil
	}
	if err := os.MkdirAll(t.profiles, 0o755); err != nil {
		return err
	}
	return t.workers[0].startProfile(ctx, filepath.Join(t.profiles, t.String()+".pprof"))
}

func (t fleetTrial) stopProfile(ctx context.Context) error {
	if t.profiles == "" {
		return nil
	}
	return t.workers[0].stopProfile(ctx)
}

// awaitIdle waits until a renewal period has passed in which the fleet left half of
// the machine idle. Both systems' clients go on connecting to the other nodes
// after they have joined, which a real fleet has long finished when a fault comes.
func (t fleetTrial) awaitIdle(ctx context.Context) error {
	for giveUp := time.Now().Add(2 * serveWithin); time.Now().Before(giveUp); {
		used := t.meterCPU()
		if err := wait(ctx, renewalPeriod); err != nil {
			return err
		}
		if u := used(); u.nodes+u.workers < renewalPeriod*time.Duration(runtime.NumCPU())/2 {
			t.progress(fmt.Sprintf("the fleet is at rest, on %.2f cores",
				(u.nodes+u.workers).Seconds()/renewalPeriod.Seconds()))
			return nil
		}
	}
	t.progress("the fleet has not come to rest")
	return nil
}
