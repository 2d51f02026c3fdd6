package main

// A run is two processes, so that neither one's death leaves a job running
// without its lock, and so that Ctrl-Z can stop a job without losing the lock.
//
// The process that the user started is the job's parent. The keeper, in a
// session of its own, holds the lock. Each ends the job if the other falls silent.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

const (
	keeperName = "quorlock-keeper" // argument zero, for people who read ps
	// keeperMark, as the first argument, makes a run the keeper. An emulator may
	// drop argument zero, and by that sign each keeper would start another.
	keeperMark = "--as-keeper"
)

func isKeeper() bool { return len(os.Args) > 1 && os.Args[1] == keeperMark }

// keeperOrder goes from run to its keeper, which answers each with a report.
type keeperOrder struct {
	Job       processTree
	Suspended bool // run is about to stop, and its silence is no fault
	Finished  bool // the job is gone
}

// keeperReport first announces the grant.
type keeperReport struct {
	Token uint64
	// Left is how long the hold is sure to last, from before the order was sent.
	Left time.Duration

	Final   bool
	Status  int
	Busy    bool
	Message string
}

// keeperLink is run's end of the pipes.
type keeperLink struct {
	process *os.Process
	orders  *json.Encoder
	reports <-chan keeperReport // closed when the keeper has gone
}

func startKeeper(p *runPlan) (*keeperLink, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	env, started, err := p.connect.lendStdin()
	if err != nil {
		return nil, err
	}
	defer started()
	cmd := &exec.Cmd{
		Path: self, Args: append([]string{keeperName, keeperMark}, os.Args[1:]...),
		Env: env, Stderr: os.Stderr, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	orders, err1 := cmd.StdinPipe()
	reports, err2 := cmd.StdoutPipe()
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the lock's keeper: %w", err)
	}
	return &keeperLink{cmd.Process, json.NewEncoder(orders), decodeAll[keeperReport](json.NewDecoder(reports), func() {})}, nil
}

// send ignores a broken pipe, because the reports end too.
func (k *keeperLink) send(order keeperOrder) { _ = k.orders.Encode(order) }

func decodeAll[Message any](from *json.Decoder, atEnd func()) <-chan Message {
	messages := make(chan Message)
	go func() {
		defer close(messages)
		defer atEnd()
		for {
			var m Message
			if from.Decode(&m) != nil {
				return
			}
			messages <- m
		}
	}()
	return messages
}

var (
	errOrphaned  = errors.New("run was killed")
	errRunFrozen = fmt.Errorf("%w: run was stopped for too long", client.ErrLost)
	errUnrenewed = fmt.Errorf("%w: the cluster did not renew its lease in time", client.ErrLost)
)

// keep is the whole life of a keeper.
func keep(ctx context.Context, p *runPlan) error {
	ctx, orphan := context.WithCancel(ctx)
	defer orphan()
	k := keeper{plan: p, orders: decodeAll[keeperOrder](json.NewDecoder(os.Stdin), orphan), reports: json.NewEncoder(os.Stdout)}
	relaySignals(ctx)
	err := k.run(ctx)
	exit := exitFor(err)
	last := keeperReport{Final: true, Status: exit.status, Busy: errors.Is(err, client.ErrBusy)}
	if exit.err != nil {
		last.Message = exit.err.Error()
	}
	k.report(last)
	return nil
}

// relaySignals passes on to run what would end the keeper, whose pid is the one
// that listings show.
func relaySignals(ctx context.Context) {
	signal.Ignore(syscall.SIGPIPE)
	signals, parent := make(chan os.Signal, 4), os.Getppid()
	catchSignals(signals, jobSignals...)
	go func() {
		for sig := range signals {
			if ctx.Err() == nil && os.Getppid() == parent {
				_ = syscall.Kill(parent, sig.(syscall.Signal))
			}
		}
	}()
}

type keeper struct {
	plan    *runPlan
	orders  <-chan keeperOrder
	reports *json.Encoder
	latest  keeperOrder
}

func (k *keeper) report(r keeperReport) { _ = k.reports.Encode(r) } // if run has gone, the orders end too

func (k *keeper) run(ctx context.Context) error {
	p := k.plan
	p.connect.borrowStdin()
	cfg, err := p.connect.config()
	if err != nil {
		return err
	}
	cfg.Transport, cfg.SessionTTL, cfg.Label = client.TCP, p.ttl, "run "+filepath.Base(p.command[0])
	c, err := client.Dial(ctx, cfg)
	if err != nil {
		return err
	}
	hold, err := p.terms.take(ctx, c, cfg.Timeout, p.names)
	if err != nil {
		_ = c.Close()
		return err
	}
	k.report(keeperReport{Token: hold.Token()})
	if err := k.guard(hold); err != nil {
		// Nobody may have seen the job gone, so the lease runs its course. That of
		// a frozen run has been renewed past its end, which is now a margin away.
		if errors.Is(err, errRunFrozen) {
			time.Sleep(p.margin())
			_ = c.Close()
		}
		return err
	}
	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), time.Now().Add(min(cfg.Timeout, p.ttl)))
	defer cancel()
	err = hold.Unlock(ctx)
	if closed := c.Close(); err != nil && closed != nil {
		return exitError{0, fmt.Errorf("the lock could not be released, and will expire within %v: %w", p.ttl, closed)}
	}
	return nil
}

// guard returns nil when run says that the job is gone. If the hold is in doubt
// before that, it ends the job.
func (k *keeper) guard(hold *client.Hold) error {
	p, heard := k.plan, time.Now()
	for {
		end, why := hold.Expires(), errUnrenewed
		if silence := heard.Add(p.ttl); silence.Before(end) && !k.latest.Suspended {
			end, why = silence, errRunFrozen
		}
		if err := hold.Err(); err != nil {
			// With no warning, as when an operator breaks the lock, the next holder may have begun.
			k.stopJob(time.Now().Add(min(p.grace, p.margin())))
			return err
		}
		calm := time.Until(end) - p.margin() - p.grace
		if calm <= 0 {
			k.stopJob(end.Add(-p.margin()))
			return why
		}
		select {
		case <-time.After(calm):
		case <-hold.Context().Done():
		case order, alive := <-k.orders:
			switch {
			case !alive && k.latest.Job.Leader == 0, order.Finished:
				return nil
			case !alive:
				k.latest.Job.kill()
				return errOrphaned
			}
			k.latest, heard = order, time.Now()
			if !order.Suspended {
				k.report(keeperReport{Left: max(time.Until(hold.Expires()), 0)})
			}
		}
	}
}

// stopJob sends SIGTERM now, and SIGKILL at the deadline unless the job has gone.
func (k *keeper) stopJob(deadline time.Time) {
	k.latest.Job.terminate()
	for timeout := time.After(time.Until(deadline)); ; {
		select {
		case order, alive := <-k.orders:
			if order.Finished {
				return
			}
			if alive {
				if order.Job != k.latest.Job { // it has only just started
					order.Job.terminate()
				}
				k.latest = order
				continue
			}
		case <-timeout:
		}
		k.latest.Job.kill()
		return
	}
}
