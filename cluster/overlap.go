package cluster

import "github.com/hashicorp/raft"

// Raft writes an entry to the leader's disk before it sends it to anyone, so a
// commit takes two writes one after the other. Here the leader's write overlaps
// the followers'.
//
// Raft then counts the leader's copy before it exists. That is made safe in the
// transport: no follower's acknowledgement reaches Raft until the write is done,
// and with two voters or more nothing commits without one.

// overlapped is the leader's write in progress. There is at most one.
type overlapped struct {
	entry *raft.Log
	done  chan struct{}
	err   error
}

// overlap starts to write entries in the background, if that is safe, and
// reports whether it has. It runs on Raft's main loop, as changes of role and
// membership do.
func (s *store) overlap(entries []*raft.Log) bool {
	n := s.node
	if len(entries) != 1 || entries[0].Type != raft.LogCommand || !n.running.Load() || n.raft.State() != raft.Leader || len(n.voters()) < 2 {
		return false
	}
	w := &overlapped{entry: entries[0], done: make(chan struct{})}
	s.overlapped.Store(w)
	go func() {
		defer close(w.done)
		if w.err = s.append(entries); w.err == nil {
			s.overlapped.CompareAndSwap(w, nil)
		}
	}()
	return true
}

// settle waits for the write in progress. One that failed fails everything after it.
func (s *store) settle() error {
	w := s.overlapped.Load()
	if w == nil {
		return nil
	}
	<-w.done
	return w.err
}
