package leader

import (
	"context"

	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/locks"
)

// These requests need no session. Each fails with ErrNotLeader unless this node leads.

// ReadIndex returns a commit that covers all that was done before the call.
func (l *Leader) ReadIndex(ctx context.Context) (index readindex.Index, err error) {
	e, err := l.Current(ctx, 0)
	if err != nil {
		return index, err
	}
	// Behind the fence, an earlier leader may still be granting. A caller that cannot
	// wait for its end is told at once, after a commit has shown that this node leads.
	if (readindex.HoldOffError{Left: e.holdOff()}).Outlasts(ctx) {
		if err := e.flush(ctx); err != nil {
			return index, err
		}
		return index, readindex.HoldOffError{Left: e.holdOff()}
	}
	if err := e.awaitUnfenced(ctx); err != nil {
		return index, err
	}
	err = e.flush(ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.committed, err
}

// Stats returns the table's figures.
func (l *Leader) Stats(ctx context.Context) (locks.Stats, error) {
	e, err := l.Current(ctx, 0)
	if err != nil {
		return locks.Stats{}, err
	}
	e.lockAndTick()
	defer e.unlockAndWake()
	return e.term.Table().Stats(), nil
}

// Break returns once [locks.Table.Break] has committed.
func (l *Leader) Break(ctx context.Context, name string, only locks.Token) (broken []locks.Token, err error) {
	e, err := l.Current(ctx, 0)
	if err == nil {
		err = e.commit(ctx, (*term.Term).Sync, func(t *term.Term) { broken = t.Table().Break(name, only) })
	}
	return broken, err
}

// Evict returns once [locks.Table.Evict] has committed.
func (l *Leader) Evict(ctx context.Context, id locks.SessionID) (found bool, err error) {
	e, err := l.Current(ctx, 0)
	if err == nil {
		err = e.endSession(ctx, id, func(t *locks.Table) { found = t.Evict(id) })
	}
	return found, err
}

// endSession runs end in a turn, and waits until the end of the session's last claim has committed.
func (e *Epoch) endSession(ctx context.Context, id locks.SessionID, end func(*locks.Table)) error {
	var ending bool
	err := e.commit(ctx, (*term.Term).Sync, func(t *term.Term) {
		end(t.Table())
		ending = t.Table().Ending(id)
	})
	if err != nil || !ending {
		return err
	}
	if err := e.until(ctx, func() bool { return !e.term.Table().Ending(id) }); err != nil {
		return err
	}
	return e.flush(ctx)
}
