package keyspace

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// leader is a real table that commits after every transaction.
type leader struct {
	table    *locks.Table
	session  *locks.Session
	result   locks.Result
	requests locks.RequestID
	resend   bool // the next answer is that of a retry
}

func (l *leader) Deliver(r *locks.Result) { l.result = *r }
func (*leader) Congested() bool           { return false }

func newLeader(t *testing.T) *leader {
	table, err := locks.Load(fsm.New().View().Origin(), locks.Limits{})
	require.NoError(t, err)
	l := &leader{table: table}
	l.session, err = table.Open("", time.Hour, locks.Identity{})
	require.NoError(t, err)
	table.Unfence()
	table.Attach(l.session, l, nil)
	table.Do(l.session, &locks.Request{Op: locks.OpResume})
	return l
}

func (l *leader) transact(_ context.Context, names []string, steps []locks.Step) (locks.Result, error) {
	l.requests++
	req := locks.Request{Op: locks.OpTransact, ID: l.requests, Names: names, Data: locks.EncodeSteps(steps)}
	l.table.Do(l.session, &req)
	l.table.Cut()
	l.table.Committed()
	if l.resend {
		l.resend = false
		l.table.Do(l.session, &req)
	}
	return l.result, nil
}

// expect runs a command on one key, and checks its outcome and how many commits it takes.
func (l *leader) expect(t *testing.T, s *Store, command func(*Key) bool, outcome bool, commits int) {
	t.Helper()
	before, got := l.requests, !outcome
	require.NoError(t, s.Update(t.Context(), Caller{}, func(tx *Tx) {
		key, err := tx.Key("k")
		require.NoError(t, err)
		got = command(key)
	}))
	require.Equal(t, outcome, got)
	require.Equal(t, commits, int(l.requests-before))
}

func acquire(k *Key) bool {
	free := !k.Exists()
	if free {
		k.Set("v")
		k.SetTTL(time.Minute)
	}
	return free
}

func release(k *Key) bool {
	held := k.Exists() && k.Value() == "v"
	if held {
		k.Delete()
	}
	return held
}

func double(k *Key) bool {
	left, expires := k.Remaining()
	k.SetTTL(2 * left)
	return expires && left == time.Minute
}

func TestWhatACommandCosts(t *testing.T) {
	l := newLeader(t)
	here, there := New(l.transact), New(l.transact)
	l.expect(t, here, acquire, true, 1)
	l.expect(t, there, acquire, false, 1)
	l.expect(t, here, double, true, 2)
	l.expect(t, here, release, true, 1)
	l.expect(t, there, acquire, true, 1) // although it last saw the key held
	l.expect(t, here, release, true, 2)
}

func TestARepeatedAnswerLacksTheKeysButNotTheOutcome(t *testing.T) {
	l := newLeader(t)
	s := New(l.transact)
	l.resend = true
	l.expect(t, s, acquire, true, 1)
	l.resend = true
	l.expect(t, s, acquire, false, 2)
	l.resend = true
	l.expect(t, s, double, true, 3)
}

func TestOnlyAChangeIsLeftInDoubt(t *testing.T) {
	lost := errors.New("no answer")
	s := New(func(context.Context, []string, []locks.Step) (locks.Result, error) { return locks.Result{}, lost })
	for inDoubt, command := range map[bool]func(*Key) bool{true: acquire, false: release} {
		err := s.Update(t.Context(), Caller{}, func(tx *Tx) {
			key, _ := tx.Key("k")
			command(key)
		})
		require.ErrorIs(t, err, lost)
		require.Equal(t, inDoubt, errors.Is(err, ErrInDoubt))
	}
}

func TestATransactionKeepsNoPartOfALongString(t *testing.T) {
	long := strings.Repeat("x", 1<<10)
	tx := &Tx{}
	key, err := tx.Key(long[:8])
	require.NoError(t, err)
	key.Set(long[:8])
	names, steps := tx.steps()
	for _, kept := range []string{names[0], steps[0].Label} {
		require.Equal(t, long[:8], kept)
		require.NotSame(t, unsafe.StringData(long), unsafe.StringData(kept))
	}
}

func TestHintsAreBounded(t *testing.T) {
	var h hints
	key := locks.Occupancy{Use: locks.HeldUnowned, Label: strings.Repeat("v", MaxValue)}
	const fit = generationBytes / MaxValue
	for i := range 5 * fit {
		h.put(fmt.Sprint(i), key)
	}
	require.LessOrEqual(t, len(h.young)+len(h.old), 2*fit)
	require.Equal(t, key, h.get(fmt.Sprint(5*fit-1)))
}
