package raftnode

import (
	"math"
	"slices"

	"github.com/hashicorp/raft"
)

// Raft writes an entry to the leader's disk before it sends it to anyone, so a
// commit takes two writes one after the other. Here the leader writes in
// parallel with its followers, as in section 10.2.1 of the Raft thesis
// (hashicorp/raft#414).
//
// Raft then counts the leader's copy before it exists. That is made safe in the
// transport: no follower's acknowledgement reaches Raft until the write is done,
// and with two voters or more nothing commits without one.

// asyncAppend is the leader's write in progress. There is at most one.
type asyncAppend struct {
	entries []*raft.Log
	done    chan struct{}
	err     error
}

// appendAsync starts to write entries in the background, if that is safe, and
// reports whether it has. It runs on Raft's main loop, as changes of role and
// membership do.
func (s *Storage) appendAsync(entries []*raft.Log) bool {
	r := s.raft.Load()
	reconfigures := slices.ContainsFunc(entries, func(e *raft.Log) bool { return e.Type == raft.LogConfiguration })
	if reconfigures || r == nil || r.State() != raft.Leader || len(membersOf(r).Voters()) < 2 {
		return false
	}
	w := &asyncAppend{entries: entries, done: make(chan struct{})}
	s.appending.Store(w)
	go func() {
		defer close(w.done)
		if w.err = s.append(entries); w.err == nil {
			s.appending.CompareAndSwap(w, nil)
		}
	}()
	return true
}

// newest returns the index of a leader's last entry, whether it is on disk yet or not.
func (s *Storage) newest() uint64 {
	if w := s.appending.Load(); w != nil {
		return w.entries[len(w.entries)-1].Index
	}
	return s.last.Load()
}

// waitDurable waits for the write in progress. One that failed fails everything after it.
func (s *Storage) waitDurable() error { return s.waitDurableUpTo(math.MaxUint64) }

// waitDurableUpTo does not wait for a write that has only later entries.
func (s *Storage) waitDurableUpTo(index uint64) error {
	w := s.appending.Load()
	if w == nil || w.entries[0].Index > index {
		return nil
	}
	<-w.done
	return w.err
}
