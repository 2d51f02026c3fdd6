package keyspace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const (
	// MaxKeys is how many keys one command or script may use.
	MaxKeys = locks.MaxSteps
	// MaxValue is the length of the longest value.
	MaxValue = locks.MaxLabel
)

// ErrTooManyKeys refuses the key after [MaxKeys].
var ErrTooManyKeys = fmt.Errorf("a command or script may use %d keys at most", MaxKeys)

// Tx is one run of a command or a script. It sees its own changes.
// It copies the names and values that it keeps: a script may have cut them from much longer strings.
type Tx struct {
	rights gateway.Rights
	found  *snapshot // nil in the first run
	hints  *hints    // for the keys that found lacks; nil to take them as absent
	keys   []*Key

	guessed  bool // some key is not from found
	hinted   bool // some key was guessed to be present
	readTime bool // the run has asked how long a key has left
}

func run(body func(*Tx), rights gateway.Rights, found *snapshot, hints *hints) *Tx {
	tx := &Tx{rights: rights, found: found, hints: hints}
	body(tx)
	return tx
}

// Key returns a key, which the outcome of the run then depends on.
func (tx *Tx) Key(name string) (*Key, error) {
	if i := slices.IndexFunc(tx.keys, func(k *Key) bool { return k.name == name }); i >= 0 {
		return tx.keys[i], nil
	}
	switch problem := locks.NameProblem(name); {
	case problem != "":
		return nil, errors.New(problem)
	case !tx.rights.Allows(name):
		return nil, gateway.ErrOutOfScope
	case len(tx.keys) == MaxKeys:
		return nil, ErrTooManyKeys
	}
	k, known := &Key{tx: tx, name: strings.Clone(name)}, false
	if tx.found != nil {
		k.Expect, known = tx.found.keys[name]
	}
	if !known {
		k.Expect = tx.hints.get(name)
		tx.guessed, tx.hinted = true, tx.hinted || k.Expect.Use != locks.Free
	}
	tx.keys = append(tx.keys, k)
	return k, nil
}

// Rollback undoes the run's changes. What it has read is still checked.
func (tx *Tx) Rollback() {
	for _, k := range tx.keys {
		k.Step = locks.Step{Expect: k.Expect}
	}
}

// lacksTime reports whether the run has used a time that is not that of its keys.
// The leader cannot check a time as it does a key, so such a run only fetches both.
func (tx *Tx) lacksTime() bool { return tx.readTime && tx.guessed }

// changes reports whether sending the run could change anything.
func (tx *Tx) changes() bool {
	return !tx.lacksTime() && slices.ContainsFunc(tx.keys, func(k *Key) bool { return k.Change != locks.Unchanged })
}

// settled reports whether the run's results stand with no further word from the leader.
func (tx *Tx) settled() bool { return !tx.guessed && !tx.changes() }

func (tx *Tx) steps() (names []string, steps []locks.Step) {
	if tx.lacksTime() {
		tx.Rollback()
	}
	for _, k := range tx.keys {
		names, steps = append(names, k.name), append(steps, k.Step)
	}
	return names, steps
}

// Key is a key within one run. One that is Foreign must not be changed.
type Key struct {
	locks.Step // what the run took it for, and the sum of its changes
	tx         *Tx
	name       string
}

// Exists reports whether the name is in use, through whichever protocol.
func (k *Key) Exists() bool {
	return k.Change != locks.Remove && (k.Expect.Use != locks.Free || k.granted())
}

// Foreign reports whether the name is held or awaited through another protocol.
func (k *Key) Foreign() bool { return k.Expect.Use == locks.Claimed }

// granted reports whether the run has given the key a new holder.
func (k *Key) granted() bool {
	return k.Change == locks.Grant || k.Change == locks.GrantKeepingDeadline
}

// Value returns the value of a key that exists and is not foreign.
func (k *Key) Value() string {
	if k.granted() {
		return k.Label
	}
	return k.Expect.Label
}

// Token returns the key's fencing token, or zero if this run has set the key.
func (k *Key) Token() locks.Token {
	if k.granted() {
		return 0
	}
	return k.Expect.Token
}

// Remaining returns how long a key that exists has left, if it has a deadline.
func (k *Key) Remaining() (left time.Duration, expires bool) {
	switch {
	case k.Change == locks.Grant || k.Change == locks.SetTTL:
		return k.TTL, k.TTL != 0
	case k.Foreign() || k.Expect.Deadline == locks.Forever:
		return 0, false
	}
	k.tx.readTime = true
	if k.tx.found == nil {
		return 0, true // see lacksTime
	}
	return max(k.Expect.Deadline.Sub(k.tx.found.time), 0), true
}

// Set gives the key a value, and leaves its deadline, which for a new key is none.
// Another value is another holder, and so gets another token.
func (k *Key) Set(value string) {
	switch {
	case !k.Exists():
		k.Change, k.TTL = locks.Grant, 0
	case value == k.Value():
		return
	case k.Change == locks.SetTTL:
		k.Change = locks.Grant
	case k.Change == locks.Unchanged:
		k.Change = locks.GrantKeepingDeadline
	}
	k.Label = strings.Clone(value)
}

// SetTTL gives a key that exists a deadline, or with zero none. The TTL counts from
// when the leader makes the change.
func (k *Key) SetTTL(ttl time.Duration) {
	if k.granted() {
		k.Change = locks.Grant
	} else {
		k.Change = locks.SetTTL
	}
	k.TTL = ttl
}

// Delete removes the key, if it exists.
func (k *Key) Delete() {
	k.Step = locks.Step{Expect: k.Expect}
	if k.Expect.Use == locks.HeldUnowned {
		k.Change = locks.Remove
	}
}
