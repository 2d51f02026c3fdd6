package main

import (
	"context"
	"errors"
	"fmt"
	"net/rpc"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	// filesPerClient allows for a client that is dialling every node while it keeps its old connections.
	filesPerClient = 16
	// maxWorkerClients keeps a fleet's shape the same on machines that allow more open files.
	maxWorkerClients = 1250
)

// worker is the benchmark's end of a process that runs a [Share] of a fleet.
type worker struct {
	*process
	calls       *rpc.Client
	first, size int // its clients' numbers
}

// workers is a whole fleet.
type workers []worker

// startWorkers spreads a fleet evenly over as many processes as the limit on open files calls for.
func startWorkers(dir string, size int) (ws workers, err error) {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return nil, err
	}
	each := int(min(max(files.Cur/filesPerClient, 1), maxWorkerClients))
	count := (size + each - 1) / each
	for i := range count {
		w, err := startWorker(filepath.Join(dir, fmt.Sprintf("worker-%d.log", i+1)))
		if err != nil {
			return ws, err
		}
		w.first = size * i / count
		w.size = size*(i+1)/count - w.first
		ws = append(ws, w)
	}
	return ws, nil
}

func startWorker(log string) (worker, error) {
	self, err := os.Executable()
	if err != nil {
		return worker{}, err
	}
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return worker{}, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "worker"), os.NewFile(uintptr(pair[1]), "benchmark")
	defer func() { _ = theirs.Close() }()
	p := &process{argv: []string{"env", workerVariable + "=1", self}, log: log, stdin: theirs}
	if err := p.start(); err != nil {
		return worker{}, errors.Join(err, ours.Close())
	}
	return worker{process: p, calls: rpc.NewClient(ours)}, nil
}

// call runs a method of the worker's [Share].
func call[Reply, Request any](ctx context.Context, w worker, method string, request Request) (Reply, error) {
	var reply, zero Reply
	select {
	case done := <-w.calls.Go("Share."+method, request, &reply, nil).Done:
		if done.Error != nil {
			return zero, fmt.Errorf("worker %d, %s: %w", w.cmd.Process.Pid, method, done.Error)
		}
		return reply, nil
	case <-ctx.Done():
		return zero, ctx.Err()
	}
}

func (w worker) startProfile(ctx context.Context, path string) error {
	_, err := call[None](ctx, w, "StartProfile", path)
	return err
}

func (w worker) stopProfile(ctx context.Context) error {
	_, err := call[None](ctx, w, "StopProfile", None{})
	return err
}

func (ws workers) processes() (ps processes) {
	for _, w := range ws {
		ps = append(ps, w.process)
	}
	return ps
}

func (ws workers) stop() {
	for _, w := range ws {
		w.kill()
		_ = w.calls.Close()
	}
}

// join fills one worker after another.
func (ws workers) join(ctx context.Context, r JoinRequest) (holds []heldLock, err error) {
	for _, w := range ws {
		r.First, r.Size = w.first, w.size
		joined, err := call[[]heldLock](ctx, w, "Join", r)
		if err != nil {
			return nil, err
		}
		holds = append(holds, joined...)
	}
	return holds, nil
}

// cycle starts every client's cycle at once, and returns their times in order.
func (ws workers) cycle(ctx context.Context, r CycleRequest) (all CycleReply, err error) {
	replies := make([]CycleReply, len(ws))
	err = inParallelBy(len(ws), len(ws), func(i int) (err error) {
		replies[i], err = call[CycleReply](ctx, ws[i], "Cycle", r)
		return err
	})
	for _, reply := range replies {
		all.Served = append(all.Served, reply.Served...)
		if reply.Failure != "" {
			all.Failure = reply.Failure
		}
	}
	slices.Sort(all.Served)
	return all, err
}

// lost counts the clients that know they have lost their holds.
func (ws workers) lost(ctx context.Context) (total int, err error) {
	for _, w := range ws {
		n, err := call[int](ctx, w, "Lost", None{})
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}
