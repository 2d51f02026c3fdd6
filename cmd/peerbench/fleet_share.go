package main

import (
	"context"
	"fmt"
	"net/rpc"
	"os"
	"runtime/pprof"
	"time"

	"golang.org/x/sys/unix"

	"github.com/quorlock/quorlock/cluster/auth"
)

// workerVariable makes the program a worker, which serves a [Share] on the socket that is its standard input.
const workerVariable = "PEERBENCH_WORKER"

const (
	// joinAtOnce is few, so that building the fleet is no overload of its own.
	joinAtOnce  = 8
	joinTimeout = 30 * time.Second
	// joinTries allows for a cluster that times a request out as the fleet grows. Joining is not measured.
	joinTries = 3
	// retryPause keeps a client whose calls fail at once from spinning.
	retryPause = 100 * time.Millisecond
)

func serveShare() error {
	server := rpc.NewServer()
	if err := server.Register(new(Share)); err != nil {
		return err
	}
	server.ServeConn(os.Stdin)
	return nil
}

// fleetClient is one client of a fleet, with its session and its hold. It lasts as long as its process.
type fleetClient interface {
	// cycle takes and releases another lock, durably. If the session has ended, it opens a new one.
	cycle(ctx context.Context, name string) error
	// lost reports whether the client knows that its hold has ended.
	lost() bool
}

// heldLock is what the cluster knows a hold by. etcd's has no token, because its name is unique to its lease.
type heldLock struct {
	Name  string
	Token uint64
}

// instant is a reading of the monotonic clock that all processes of a machine share.
type instant time.Duration

func monotonic() instant {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // fails only for an unknown clock
	return instant(now.Nano())
}

func (i instant) elapsed() time.Duration { return time.Duration(monotonic() - i) }

// Share is the part of a fleet that runs in one worker. The benchmark calls one
// method at a time. They and their types are exported for net/rpc.
type Share struct {
	first   int
	clients []fleetClient
	profile *os.File
}

// None is an empty request or reply.
type None struct{}

// JoinRequest describes the clients numbered from First.
type JoinRequest struct {
	Product     product
	Addrs       []string
	Auth        auth.Config
	First, Size int
}

// Join connects the clients, and has each take its lock.
func (s *Share) Join(r JoinRequest, holds *[]heldLock) error {
	join := joinQuorlock
	if r.Product == productEtcd {
		join = joinEtcd
	}
	s.first, s.clients, *holds = r.First, make([]fleetClient, r.Size), make([]heldLock, r.Size)
	return inParallelBy(joinAtOnce, r.Size, func(i int) (err error) {
		for range joinTries {
			ctx, cancel := context.WithTimeout(context.Background(), joinTimeout)
			s.clients[i], (*holds)[i], err = join(ctx, r.Addrs, r.Auth, fmt.Sprint(heldPrefix, r.First+i))
			cancel()
			if err == nil {
				break
			}
			fmt.Fprintf(os.Stderr, "client %d could not join: %v\n", r.First+i, err)
		}
		return err
	})
}

// heldPrefix begins the names that a fleet holds throughout.
const heldPrefix = "held-"

// CycleRequest starts the clients' cycles.
type CycleRequest struct {
	Fault   instant
	Attempt time.Duration // the time-out of a client's first attempt
}

// CycleReply tells how the cycles went.
type CycleReply struct {
	Served  []time.Duration // from the fault, for each client that was served in time
	Failure string          // the last error of a client that was not
}

// Cycle has every client make one cycle on a name of its own.
func (s *Share) Cycle(r CycleRequest, reply *CycleReply) error {
	ctx, cancel := context.WithTimeout(context.Background(), serveWithin-r.Fault.elapsed())
	defer cancel()
	type result struct {
		took time.Duration
		err  error
	}
	results := make(chan result, len(s.clients))
	for i, c := range s.clients {
		go func() {
			err := retryCycle(ctx, c, fmt.Sprint("cycle-", s.first+i), r.Attempt)
			results <- result{r.Fault.elapsed(), err}
		}()
	}
	// etcd's mutex can clean up under a context of its own, so not every call ends with ctx.
	giveUp := time.After(serveWithin + time.Second - r.Fault.elapsed())
	for range s.clients {
		select {
		case done := <-results:
			if done.err != nil {
				reply.Failure = done.err.Error()
			} else if done.took <= serveWithin {
				reply.Served = append(reply.Served, done.took)
			}
		case <-giveUp:
			return nil
		}
	}
	return nil
}

// retryCycle gives each attempt a time-out, because etcd's client would wait on
// a frozen node. The time-out grows by half, so that a system that is only slow
// is not kept busy with attempts that are given up.
func retryCycle(ctx context.Context, c fleetClient, name string, timeout time.Duration) error {
	for {
		attempt, cancel := context.WithTimeout(ctx, timeout)
		err := c.cycle(attempt, name)
		cancel()
		if err == nil {
			return nil
		}
		if over := wait(ctx, retryPause); over != nil {
			return err
		}
		timeout = min(timeout+timeout/2, serveWithin)
	}
}

// Lost counts the clients that know they have lost their holds.
func (s *Share) Lost(_ None, count *int) error {
	for _, c := range s.clients {
		if c.lost() {
			*count++
		}
	}
	return nil
}

// StartProfile begins a CPU profile of the worker.
func (s *Share) StartProfile(path string, _ *None) (err error) {
	s.profile, err = os.Create(path)
	if err != nil {
		return err
	}
	return pprof.StartCPUProfile(s.profile)
}

// StopProfile completes the profile.
func (s *Share) StopProfile(None, *None) error {
	pprof.StopCPUProfile()
	return s.profile.Close()
}
