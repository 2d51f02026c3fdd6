package raftnode

import "github.com/quorlock/quorlock/cluster/internal/logstore"

// Raft saves a new term and a vote in three writes. That is most of an election on a
// slow disk, and a crash between the last two would give the new term's vote to the
// last candidate, whose log is then not checked (hashicorp/raft#661).
//
// Here the three are one write. A term with no vote is saved with the next thing
// that the node does in it: storing entries or a snapshot, or asking for votes. To
// forget a term in which it has done none of these is never to have heard of it.
// So saving a term cannot fail either, which would make Raft panic.

func (s *Storage) GetUint64(key []byte) (uint64, error) {
	switch string(key) {
	case logstore.CurrentTermKey:
		return s.Vote().CurrentTerm, nil
	case logstore.VoteTermKey:
		return s.Vote().Term, nil
	default:
		return s.Store.GetUint64(key)
	}
}

func (s *Storage) Get(key []byte) ([]byte, error) {
	if string(key) != logstore.CandidateKey {
		return s.Store.Get(key)
	}
	if candidate := s.Vote().Candidate; candidate != "" {
		return []byte(candidate), nil
	}
	return nil, nil
}

func (s *Storage) SetUint64(key []byte, value uint64) error {
	switch string(key) {
	case logstore.CurrentTermKey:
		s.SetTerm(value)
	case logstore.VoteTermKey:
		s.voteTerm = value
	default:
		return s.write(func() error { return s.Store.SetUint64(key, value) })
	}
	return nil
}

func (s *Storage) Set(key, value []byte) error {
	if string(key) == logstore.CandidateKey {
		return s.write(func() error { return s.SaveVote(s.voteTerm, string(value)) })
	}
	return s.write(func() error { return s.Store.Set(key, value) })
}

func (s *Storage) saveTerm() error {
	if s.TermSaved() {
		return nil
	}
	return s.write(s.SaveTerm)
}

func (s *Storage) beforeSnapshot() error {
	if err := s.saveTerm(); err != nil {
		return err
	}
	return s.cfg.BeforeWrite()
}
