package locks

import "fmt"

// owner is one thread of control, named by the client. Only owners are subject
// to lock ordering and deadlock detection: claims that merely share a session
// may belong to different goroutines.
type owner struct {
	id      OwnerID
	session *Session
	claims  []*claim
}

func (s *Session) owner(id OwnerID) *owner {
	o := s.owners.get(id)
	if o == nil {
		o = &owner{id: id, session: s}
		s.owners.put(id, o)
	}
	return o
}

func (o *owner) remove(c *claim) {
	o.claims[len(o.claims)-1].place = c.place
	o.claims = unordered(o.claims, c.place)
	if len(o.claims) == 0 {
		o.session.owners.delete(o.id)
	}
}

// rankStore gives names their unique places in the locking order.
type rankStore struct {
	byName index[string, *rank]
	byRank index[uint64, *rank]
}

type rank struct {
	dirtyState
	record RankRecord
}

func (r *rank) appendRecords(to []Record) []Record { return append(to, &r.record) }

func (s *rankStore) add(r *rank) {
	s.byName.put(r.record.Name, r)
	s.byRank.put(r.record.Rank, r)
}

// rank registers a name's rank, or removes it if n is zero.
func (t *Table) rank(name string, n uint64) Result {
	old, rival := t.ranks.byName.get(name), t.ranks.byRank.get(n)
	switch {
	case old == rival && (old != nil || n == 0):
	case n == 0:
		t.ranks.byName.delete(name)
		t.ranks.byRank.delete(old.record.Rank)
		t.journal.remove(old, old.record.Key())
	case old != nil:
		return Result{Status: Exists, Detail: fmt.Sprintf("%q already has priority %d", name, old.record.Rank)}
	case rival != nil:
		return Result{Status: Exists, Detail: fmt.Sprintf("priority %d belongs to %q", n, rival.record.Name)}
	case t.ranks.byName.len() >= t.limits.Objects:
		return Result{Status: Full, Detail: "too many names have a priority"}
	case t.overQuota:
		return t.quotaRefusal()
	default:
		r := &rank{record: RankRecord{name, n}}
		t.ranks.add(r)
		t.journal.touch(r)
	}
	return Result{}
}

// checkOrder refuses an owner that asks for a name ranked below one it has.
func (t *Table) checkOrder(o *owner, words []*word) (refusal Result, refused bool) {
	var wanted, had *RankRecord // the lowest, and the highest
	for _, w := range words {
		if r := t.ranks.byName.get(w.name); r != nil && (wanted == nil || r.record.Rank < wanted.Rank) {
			wanted = &r.record
		}
	}
	if o == nil || wanted == nil {
		return Result{}, false
	}
	for _, c := range o.claims {
		for i := range c.entries {
			if r := t.ranks.byName.get(c.entries[i].word.name); r != nil && (had == nil || r.record.Rank > had.Rank) {
				had = &r.record
			}
		}
	}
	if had == nil || had.Rank <= wanted.Rank {
		return Result{}, false
	}
	return Result{Status: OutOfOrder, Detail: fmt.Sprintf("%q (priority %d) must be taken before %q (priority %d)",
		wanted.Name, wanted.Rank, had.Name, had.Rank)}, true
}
