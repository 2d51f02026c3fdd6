package readindex

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/fsm"
)

// Index is a commit that covers all that the leader had done when it was asked
// for one, fast grants included.
type Index struct {
	Position    fsm.Position
	Index, Term uint64 // of its Raft entry
	// HoldOff, if it is not zero, is a refusal: see [HoldOffError]. The rest is then zero.
	HoldOff time.Duration
}

// errorsOnly is true in a request from the first release, which would take a
// reply with a HoldOff for an index.
type errorsOnly = bool

const method peernet.Method[errorsOnly, Index] = "ReadPoint"

// Raft is what a Fetcher needs of [raftnode.Node].
type Raft interface {
	Leadership() raftnode.Leadership
	Changed() *wait.Signal
	AwaitCommitted(ctx context.Context, leader identity.ID, entry raftnode.EntryID, p fsm.Position) error
}

// Fetcher gets read indexes from whichever node leads, and answers other nodes' requests for them.
type Fetcher struct {
	ID       identity.ID
	Raft     Raft
	Timeouts *timing.Timeouts
	// Own returns a read index if this node leads.
	Own func(context.Context) (Index, error)

	ask peernet.Caller[errorsOnly, Index]
}

// Serve connects the fetcher to the network. It must come first.
func (f *Fetcher) Serve(ctx context.Context, network *peernet.Network) {
	f.ask = method.Serve(network, func(old errorsOnly) (Index, error) { return f.answer(ctx, old) })
}

func (f *Fetcher) answer(ctx context.Context, old errorsOnly) (Index, error) {
	// It gives up sooner than the asker, so that the reason gets there.
	ctx, cancel := context.WithTimeout(ctx, f.Timeouts.Read()*9/10-f.Timeouts.RoundTrip())
	defer cancel()
	index, err := f.Own(ctx)
	if holdOff, is := errors.AsType[HoldOffError](err); is && !old && holdOff.Left > 0 {
		return Index{HoldOff: holdOff.Left}, nil
	}
	return index, err
}

// CatchUp returns once this node has applied a new read index. It tries for the
// read time-out, and then returns an [*Error].
func (f *Fetcher) CatchUp(ctx context.Context) (fsm.Epoch, error) {
	ctx, cancel := context.WithTimeout(ctx, f.Timeouts.Read())
	defer cancel()
	var reason error
	for {
		changed := f.Raft.Changed().Next()
		index, err := f.try(ctx)
		if err == nil {
			return index.Position.Epoch, nil
		}
		if holdOff, is := errors.AsType[HoldOffError](err); is && holdOff.Outlasts(ctx) {
			return 0, &Error{identity.Name(f.ID), err}
		}
		if reason == nil || ctx.Err() == nil { // a try that was cut short says less than one before it
			reason = err
		}
		if !wait.Sleep(ctx, timing.RedialPause, changed) {
			return 0, &Error{identity.Name(f.ID), reason}
		}
	}
}

func (f *Fetcher) try(ctx context.Context) (index Index, err error) {
	leader := f.Raft.Leadership().Leader
	switch leader {
	case "":
		return index, errors.New("knows of no leader")
	case f.ID:
		if index, err = f.Own(ctx); err != nil {
			return index, failure("cannot read", err)
		}
		return index, nil
	}
	index, err = f.ask(ctx, leader, false)
	switch {
	case err != nil:
		return index, failure("has no answer from leader "+identity.Name(leader), err)
	case index.HoldOff != 0:
		return index, failure("cannot read", HoldOffError{index.HoldOff})
	}
	entry := raftnode.EntryID{Index: index.Index, Term: index.Term}
	if f.Raft.AwaitCommitted(ctx, leader, entry, index.Position) != nil {
		return index, ErrBehind
	}
	return index, nil
}

// failure wraps only a hold-off. Any other cause, such as a context's end or
// "not the leader", is about the fetch and must not pass for the reader's own.
func failure(what string, err error) error {
	if holdOff, is := errors.AsType[HoldOffError](err); is {
		return fmt.Errorf("%s: %w", what, holdOff)
	}
	return fmt.Errorf("%s: %s", what, err.Error())
}
