package supervise

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/proc"
	"github.com/quorlock/quorlock/rpc/client"
)

var (
	errSupervisorKilled = errors.New("run was killed")
	errSupervisorFrozen = fmt.Errorf("%w: run was stopped for too long", client.ErrLost)
	errUnrenewed        = fmt.Errorf("%w: the cluster did not renew its lease in time", client.ErrLost)
)

// Keep is the keeper's side of a run: it acquires, guards and releases the lock.
// Its errors go to the supervisor, in the final report.
func Keep(ctx context.Context, p *Plan) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	orders := decodeAll[keeperOrder](json.NewDecoder(os.Stdin), cancel)
	k := keeper{plan: p, orders: orders, reports: json.NewEncoder(os.Stdout)}
	relaySignals(ctx)
	err := k.run(ctx)
	result := exit.For(err)
	last := keeperReport{Final: true, Status: result.Status, Busy: errors.Is(err, client.ErrBusy)}
	if result.Err != nil {
		last.Message = result.Err.Error()
	}
	k.report(last)
	return nil
}

// relaySignals forwards to the supervisor the signals that would end the keeper.
// Listings show the keeper's pid, so that is the one that people signal.
func relaySignals(ctx context.Context) {
	signal.Ignore(syscall.SIGPIPE)
	signals, parent := make(chan os.Signal, 4), os.Getppid()
	proc.CatchSignals(signals, jobSignals...)
	go func() {
		for sig := range signals {
			if ctx.Err() == nil && os.Getppid() == parent {
				_ = syscall.Kill(parent, sig.(syscall.Signal))
			}
		}
	}()
}

type keeper struct {
	plan    *Plan
	orders  <-chan keeperOrder
	reports *json.Encoder
	latest  keeperOrder
}

// report ignores a broken pipe, because the orders end too.
func (k *keeper) report(r keeperReport) { _ = k.reports.Encode(r) }

func (k *keeper) run(ctx context.Context) error {
	p := k.plan
	cfg, err := p.ClientConfig()
	if err != nil {
		return err
	}
	borrowStdin(&cfg.Auth)
	cfg.Transport, cfg.SessionTTL, cfg.Label = client.TCP, p.TTL, "run "+filepath.Base(p.Command[0])
	c, err := client.Dial(ctx, cfg)
	if err != nil {
		return err
	}
	hold, err := p.Acquire(ctx, c)
	if err != nil {
		_ = c.Close()
		return err
	}
	k.report(keeperReport{Token: hold.Token()})
	if err := k.guard(hold); err != nil {
		// The job is not known to be gone, so do not release: let the lease expire.
		// While the supervisor was frozen the lease was still renewed, so end it
		// when it would have expired without those renewals.
		if errors.Is(err, errSupervisorFrozen) {
			time.Sleep(p.killMargin())
			_ = c.Close()
		}
		return err
	}
	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), time.Now().Add(min(cfg.Timeout, p.TTL)))
	defer cancel()
	err = hold.Unlock(ctx)
	closeErr := c.Close() // which releases the lock too
	if err != nil && closeErr != nil {
		return exit.With(0, fmt.Errorf("the lock could not be released, and will expire within %v: %w",
			p.TTL, closeErr))
	}
	return nil
}

// guard returns nil when the supervisor says that the job is gone. If the hold is in doubt
// before that, it ends the job.
func (k *keeper) guard(hold *client.Hold) error {
	p, lastOrderAt := k.plan, time.Now()
	for {
		end, why := hold.Expires(), errUnrenewed
		if silence := lastOrderAt.Add(p.TTL); silence.Before(end) && !k.latest.Suspended {
			end, why = silence, errSupervisorFrozen
		}
		if err := hold.Err(); err != nil {
			// With no warning, as when an operator breaks the lock, the next holder may have begun.
			k.stopJob(time.Now().Add(min(p.Grace, p.killMargin())))
			return err
		}
		untilStop := time.Until(end) - p.killMargin() - p.Grace
		if untilStop <= 0 {
			k.stopJob(end.Add(-p.killMargin()))
			return why
		}
		select {
		case <-time.After(untilStop):
		case <-hold.Context().Done():
		case order, alive := <-k.orders:
			switch {
			case !alive && k.latest.Job.Leader == 0, order.Finished:
				return nil
			case !alive:
				k.latest.Job.Kill()
				return errSupervisorKilled
			}
			k.latest, lastOrderAt = order, time.Now()
			if !order.Suspended {
				k.report(keeperReport{Left: max(time.Until(hold.Expires()), 0)})
			}
		}
	}
}

// stopJob sends SIGTERM now, and SIGKILL at the deadline unless the job has gone.
func (k *keeper) stopJob(deadline time.Time) {
	k.latest.Job.Terminate()
	for timeout := time.After(time.Until(deadline)); ; {
		select {
		case order, alive := <-k.orders:
			if order.Finished {
				return
			}
			if alive {
				if order.Job != k.latest.Job { // it has only just started
					order.Job.Terminate()
				}
				k.latest = order
				continue
			}
		case <-timeout:
		}
		k.latest.Job.Kill()
		return
	}
}
