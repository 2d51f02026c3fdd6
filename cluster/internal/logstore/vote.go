package logstore

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/quorlock/quorlock/fsm"
)

// Raft's keys for the parts of a [Vote], under which bolt has them too.
const (
	CurrentTermKey = "CurrentTerm"
	VoteTermKey    = "LastVoteTerm"
	CandidateKey   = "LastVoteCand"
)

// Vote is a node's term, and its last vote. The journal's newest counts, or else bolt's.
type Vote struct {
	CurrentTerm uint64
	Term        uint64
	Candidate   string
}

// entry returns the vote as the journal has it: an entry with index zero, whose
// term is the current one, and whose data is the vote's term and the candidate.
func (v Vote) entry() *raft.Log {
	return &raft.Log{Term: v.CurrentTerm, Data: append(order.AppendUint64(nil, v.Term), v.Candidate...)}
}

const termBytes = 8

func voteIn(entry *raft.Log) (v Vote, ok bool) {
	if entry.Index != 0 || len(entry.Data) < termBytes {
		return v, false
	}
	return Vote{entry.Term, order.Uint64(entry.Data), string(entry.Data[termBytes:])}, true
}

func readVote(db raft.StableStore) (Vote, error) {
	var parts [3][]byte
	for i, key := range []string{CurrentTermKey, VoteTermKey, CandidateKey} {
		var err error
		if parts[i], err = db.Get([]byte(key)); err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
			return Vote{}, err
		}
	}
	var terms [2]uint64
	for i := range terms {
		switch len(parts[i]) {
		case 0:
		case termBytes:
			terms[i] = binary.BigEndian.Uint64(parts[i])
		default:
			return Vote{}, fmt.Errorf("%w: a term is not readable", fsm.ErrDamaged)
		}
	}
	return Vote{terms[0], terms[1], string(parts[2])}, nil
}

// flushVote copies the journal's vote into bolt. A crash in between does no harm,
// because the journal keeps it until its salt changes.
func (s *Store) flushVote() error {
	v := s.saved
	if v == s.flushed {
		return nil
	}
	s.flushed = v
	return errors.Join(s.bolt.SetUint64([]byte(CurrentTermKey), v.CurrentTerm),
		s.bolt.Set([]byte(CandidateKey), []byte(v.Candidate)), s.bolt.SetUint64([]byte(VoteTermKey), v.Term))
}

// Vote returns the last vote, with the term that was last set.
func (s *Store) Vote() Vote {
	s.mu.RLock()
	defer s.mu.RUnlock()
	v := s.saved
	v.CurrentTerm = s.term
	return v
}

// SetTerm writes nothing. The term is saved with the next change to the log, or the next vote.
func (s *Store) SetTerm(term uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.term = term
}

// TermSaved reports whether the term that was last set is on disk.
func (s *Store) TermSaved() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.term == s.saved.CurrentTerm
}

// SaveTerm returns once it is.
func (s *Store) SaveTerm() error {
	return s.write(func() error { return s.append(s.Vote(), nil) })
}

// SaveVote saves a vote and the current term, in one write.
func (s *Store) SaveVote(term uint64, candidate string) error {
	return s.write(func() error { return s.append(Vote{s.Vote().CurrentTerm, term, candidate}, nil) })
}
