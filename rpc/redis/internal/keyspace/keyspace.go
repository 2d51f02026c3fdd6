// Package keyspace gives Redis's commands atomic access to keys. A key is an
// unowned hold, and its value is that hold's label.
//
// It is optimistic. A command or a script runs here, against a guess at its keys.
// One transaction then tells the leader every key that the run has used, present
// or absent, with what it took the key to be and what it wants changed. If the
// guess was right, the leader makes all the changes in one step. If not it makes
// none, and answers with the keys as they were at one moment, for the next run.
//
// So no reply rests on a guess: it comes from a run whose every input the leader
// has had at one moment during the call, and a commit has followed that moment.
package keyspace

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

var (
	// ErrContended means that others kept changing the keys. Nothing was changed.
	ErrContended = errors.New("the keys keep changing")
	// ErrInDoubt marks a failure after which the changes may or may not have been made.
	ErrInDoubt = errors.New("the command may or may not have taken effect")
)

// Store is the cluster's keys, as one front end reaches them.
type Store struct {
	transact control.Transact
	hints    hints
}

// New returns a store that sends its transactions through transact.
func New(transact control.Transact) *Store { return &Store{transact: transact} }

// Caller is the connection that a command came on.
type Caller struct {
	Rights gateway.Rights
	Share  *budget.Share
}

// Update runs body until one run has taken effect, and that is the last. The
// others have no effect, and may see any state, so body must do nothing but use
// the Tx and set its own results.
func (s *Store) Update(ctx context.Context, caller Caller, body func(*Tx)) error {
	tx, reserved := s.guess(caller.Rights, body), 1
	for giveUp := time.Now().Add(gateway.LeaderTimeout); !tx.settled(); {
		if time.Now().After(giveUp) {
			return ErrContended
		}
		// The answer may have a value for each key. One goes free, so that a full budget stops no release.
		if more := len(tx.keys) - reserved; more > 0 {
			if err := caller.Share.Grow(more * MaxValue); err != nil {
				return err
			}
			reserved += more
		}
		done, found, err := s.commit(ctx, tx)
		if done || err != nil {
			return err
		}
		if found != nil { // else the answer was repeated for a retry, and the same guess goes again
			tx = run(body, caller.Rights, found, &s.hints)
		}
	}
	return nil
}

// guess makes the first run. It prefers a guess under which the command changes
// something: if that is wrong, the leader's answer still settles a command that
// then changes nothing. So an acquire takes one commit, whether or not it succeeds.
func (s *Store) guess(rights gateway.Rights, body func(*Tx)) *Tx {
	tx := run(body, rights, nil, &s.hints)
	if tx.changes() || !tx.hinted {
		return tx
	}
	if ifFree := run(body, rights, nil, nil); ifFree.changes() {
		return ifFree
	}
	return run(body, rights, nil, &s.hints) // again, because body's results must be those of the run that is sent
}

// commit sends a run to the leader. If that is not the end of the command, it
// returns the keys as the leader has them.
func (s *Store) commit(ctx context.Context, tx *Tx) (done bool, _ *snapshot, _ error) {
	ctx, cancel := context.WithTimeout(ctx, gateway.LeaderTimeout)
	defer cancel()
	names, steps := tx.steps()
	result, err := s.transact(ctx, names, steps)
	if err != nil {
		// Even a refusal may answer a second sending, from a leader that has not looked for the first.
		if tx.changes() {
			err = fmt.Errorf("%w; %w", err, ErrInDoubt)
		}
		return false, nil, err
	}
	done = result.Status == locks.OK && !tx.lacksTime()
	seen, ok := locks.ParseObservation(result.Data, len(names))
	if !ok {
		return done, nil, nil
	}
	found := &snapshot{time: seen.Time, keys: make(map[string]locks.Occupancy, len(names))}
	for i, key := range seen.Names {
		if key.Token == steps[i].Expect.Token {
			key.Label = steps[i].Expect.Label
		} else if result.Status == locks.OK {
			key.Label = steps[i].Label
		}
		found.keys[names[i]] = key
		s.hints.put(names[i], key)
	}
	return done, found, nil
}

// snapshot is some keys as the leader had them at one moment during a command.
type snapshot struct {
	time locks.Time
	keys map[string]locks.Occupancy
}
