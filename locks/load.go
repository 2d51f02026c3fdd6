package locks

import (
	"fmt"
	"iter"
)

// Origin is the committed state from which a table starts.
type Origin struct {
	Time    Time
	Counter Counter
	// From yields the records in key order, starting at a key. Each is valid
	// until the next. The table goes on reading, so they must never change.
	From func(Key) iter.Seq2[Record, error]
	// Holds is how many of the records are holds. Any beyond that number are loaded at once.
	Holds int
}

// Load builds a table, which stays fenced until [Table.Unfence].
func Load(from Origin, limits Limits) (*Table, error) {
	t := &Table{limits: limits.withDefaults(), now: from.Time, fenced: true, counter: from.Counter, open: 1}
	// The last leader may have given out anything up to its ceiling.
	t.counter.Last = max(from.Counter.Last, from.Counter.Ceiling, from.Counter.Floor)
	t.source.from = from.From
	l := loader{Table: t, partial: make(map[Token]*claim), reserved: max(from.Holds, 0)}
	t.claims.reserve(l.reserved)
	t.words.reserve(l.reserved)
	for record, err := range from.From(Key{}) {
		if err != nil {
			return nil, err
		}
		if !l.load(record) {
			return nil, fmt.Errorf("record %+v refers to something that does not exist", record.Key())
		}
	}
	if err := l.finish(); err != nil {
		return nil, err
	}
	return t, nil
}

type loader struct {
	*Table
	partial  map[Token]*claim // claims that have more names to come
	children []child

	reserved   int    // slots, for the holds that are left unloaded
	lastLoaded string // the name of the last claim that was not left
}

type child struct {
	claim *claim
	under string
}

// load adds one record, and reports whether all that it refers to is there.
func (l *loader) load(record Record) bool {
	stored := dirtyState{stored: true}
	switch r := record.(type) {
	case *SessionRecord:
		s := &Session{dirtyState: stored, id: r.ID, secret: r.Secret, ttl: r.TTL, identity: r.Identity}
		l.sessions.put(s.id, s)
		l.timers.set(s, r.Deadline)
	case *ClaimRecord:
		return l.loadClaim(r)
	case *ResultRecord:
		s := l.sessions.get(r.Session)
		if s == nil && r.Receipt == "" {
			return false
		}
		l.file(s, &receipt{dirtyState: stored, record: *r})
	case *ObjectRecord:
		o := &object{dirtyState: stored, name: r.Name, id: r.ID, value: r.Value, owner: r.Owner, destroyed: r.Destroyed}
		l.objects.byName.put(o.name, o)
		l.timers.set(o, r.Deadline)
	case *ReferenceRecord:
		s, o := l.sessions.get(r.Session), l.objects.byName.get(r.Name)
		if s == nil || o == nil {
			return false
		}
		l.refer(s, o).dirtyState = stored
	case *SequenceRecord:
		last := max(r.Ceiling, uint64(l.counter.Floor))
		l.objects.sequences.put(r.Name, &sequence{dirtyState: stored, name: r.Name, last: last, ceiling: r.Ceiling})
	case *ValueRecord:
		v := &value{dirtyState: stored, name: r.Name, data: r.Data, tag: r.Tag, version: r.Version}
		l.values.put(v.name, v)
		l.values.bytes += v.size()
		l.timers.set(v, r.Deadline)
	case *RankRecord:
		l.ranks.add(&rank{dirtyState: stored, record: *r})
	}
	return true
}

func (l *loader) loadClaim(r *ClaimRecord) bool {
	var c *claim
	if r.Keys > 1 {
		c = l.partial[r.Token]
	}
	if c == nil {
		s := l.sessions.get(r.Session)
		if r.Keys > MaxKeys || (s == nil && (r.Waiting || !r.Flags.Has(Detached))) {
			return false
		}
		if l.leaveUnloaded(s, r) {
			return true
		}
		c = l.newClaim(nil, r.Request, int(r.Keys))
		if s != nil {
			s.insert(c, nil, s.claims) // finish sorts them
		}
		l.fill(c, s, r)
		if r.Under != "" {
			l.children = append(l.children, child{c, r.Under})
		}
	}
	l.place(c, l.named(r.Name), r)
	l.lastLoaded = r.Name
	if r.Keys > 1 {
		l.partial[r.Token] = c
		if len(c.entries) == int(r.Keys) {
			delete(l.partial, r.Token)
		}
	}
	return true
}

// fill makes a new claim the one that a record describes, on no word yet.
func (t *Table) fill(c *claim, s *Session, r *ClaimRecord) {
	c.session, c.id = s, r.Request
	c.stored, c.state = true, claimHeld
	c.token, c.since, c.ttl, c.flags = r.Token, r.Since, r.TTL, r.Flags
	if r.Keys > 1 || r.Flags.Has(Detached) { // a leader that predates the flag lets any acquire have it
		c.flags &^= Cached
	}
	c.weight = weightOf(r.Flags, r.Limit, r.Weight)
	if r.Waiting {
		c.state = claimWaiting
	}
	if r.Upgrades != 0 {
		c.extra().upgrades = r.Upgrades
	}
	t.describe(c, r.Owner, r.Label, r.Secret)
	t.timers.set(c, r.Deadline)
}

func (t *Table) place(c *claim, w *word, r *ClaimRecord) {
	w.limit = r.Limit
	c.entries = append(c.entries, entry{claim: c, word: w})
	if e := &c.entries[len(c.entries)-1]; r.Waiting {
		t.enqueue(e)
		t.markRunnable(w) // the last leader may have stopped between a release and the next grant
	} else {
		t.hold(e)
	}
}

func (l *loader) finish() error {
	if len(l.partial) > 0 {
		return fmt.Errorf("%d claims lack some of their names", len(l.partial))
	}
	for _, id := range sortedKeys(l.sessions) {
		l.sessions.get(id).sortClaims()
	}
	l.claims.shrinkReserve(l.reserved, len(l.source.holds))
	l.words.shrinkReserve(l.reserved, len(l.source.holds))
	if l.source.partial == 0 {
		l.source = source{}
	}
	for _, c := range l.children {
		parent := l.secrets.get(c.under)
		if parent == nil {
			return fmt.Errorf("claim %d depends on a hold that does not exist", c.claim.token)
		}
		c.claim.placeUnder(parent)
	}
	return nil
}
