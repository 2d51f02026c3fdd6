package locks

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/stretchr/testify/require"
)

// rig is a table with the least that stands around one: a disk, and the batch
// on its way there.
type rig struct {
	*Table
	t        require.TestingT
	disk     disk
	inFlight *Changes
	heard    []output
}

// output is a result and whom it went to.
type output struct {
	to SessionID
	Result
}

// line is the sink of one attachment.
type line struct {
	rig       *rig
	session   SessionID
	congested bool
}

func (l *line) Deliver(r *Result) { l.rig.heard = append(l.rig.heard, output{l.session, *r}) }
func (l *line) Congested() bool   { return l.congested }

// newRig returns a table that is ready to grant.
func newRig(t require.TestingT, limits Limits) *rig {
	r := &rig{t: t, disk: disk{records: map[Key]Record{}}}
	r.Table = r.disk.load(t, limits)
	r.unfence()
	return r
}

func (r *rig) cut() {
	changes := r.Cut()
	r.inFlight = &changes
}

// commit commits the batch in flight, or else the open one.
func (r *rig) commit() {
	if r.inFlight == nil {
		r.cut()
	}
	r.disk.apply(r.t, r.inFlight)
	r.inFlight = nil
	r.Committed()
}

// failover loses all that has not committed, and leaves the table fenced.
func (r *rig) failover() { r.Table, r.inFlight = r.disk.load(r.t, r.limits), nil }

// unfence waits, as a leader does, for the first batch of its epoch.
func (r *rig) unfence() {
	if r.committed == 0 {
		r.commit()
	}
	r.Unfence()
}

func (r *rig) attach(s *Session, scope Scope) { r.Attach(s, &line{rig: r, session: s.id}, scope) }

// join returns a session that is ready for requests.
func (r *rig) join() *Session {
	s, err := r.Open("", MaxSessionTTL, Identity{})
	require.NoError(r.t, err)
	r.attach(s, nil)
	r.ask(s, Request{Op: OpResume})
	return s
}

// ask returns all that anyone hears because of a request.
func (r *rig) ask(s *Session, req Request) []output {
	r.Do(s, &req)
	return r.take()
}

func (r *rig) take() []output {
	heard := r.heard
	r.heard = nil
	return heard
}

// disk is the committed state.
type disk struct {
	time    Time
	counter Counter
	records map[Key]Record
}

func (d *disk) apply(t require.TestingT, c *Changes) {
	for _, key := range c.Deleted {
		if d.records[key] == nil {
			require.Fail(t, "a batch deletes a record that is not there", "%+v", key)
		}
		delete(d.records, key)
	}
	for _, record := range c.Put {
		d.records[record.Key()] = record
	}
	d.time, d.counter = c.Time, c.Counter
}

func (d *disk) load(t require.TestingT, limits Limits) *Table {
	table, err := Load(originOf(d.time, d.counter, inKeyOrder(slices.Collect(maps.Values(d.records)))...), limits)
	require.NoError(t, err)
	return table
}

func originOf(now Time, counter Counter, records ...Record) Origin {
	return Origin{Time: now, Counter: counter, Holds: len(records), From: func(from Key) iter.Seq2[Record, error] {
		return func(yield func(Record, error) bool) {
			first, _ := slices.BinarySearchFunc(records, from, func(r Record, k Key) int { return compareKeys(r.Key(), k) })
			for _, record := range records[first:] {
				if !yield(record, nil) {
					return
				}
			}
		}
	}}
}

func compareKeys(a, b Key) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name), cmp.Compare(a.N, b.N))
}

func inKeyOrder(records []Record) []Record {
	slices.SortFunc(records, func(x, y Record) int { return compareKeys(x.Key(), y.Key()) })
	return records
}

// claimsOf returns every claim that is held or waiting, in the order of tokens.
func claimsOf(t *Table) (claims []*claim) {
	for _, w := range t.words.byName.m {
		for e := w.holders.head; e != nil; e = e.next {
			if e.claim.state == claimHeld {
				claims = append(claims, e.claim)
			}
		}
		if w.queue != nil {
			for e := w.queue.head; e != nil; e = e.next {
				claims = append(claims, e.claim)
			}
		}
	}
	slices.SortFunc(claims, byToken)
	return slices.Compact(claims)
}

// knownHolds returns the holds in the table, and those that it may have left on the disk.
func (r *rig) knownHolds() (holds []*ClaimRecord) {
	for _, c := range claimsOf(r.Table) {
		if c.state == claimHeld {
			holds = append(holds, &ClaimRecord{Token: c.token, Request: c.id})
		}
	}
	for key, record := range r.disk.records {
		if key.Kind == KindHold {
			holds = append(holds, record.(*ClaimRecord))
		}
	}
	return holds
}

// portrait describes all of a table that should survive a failover, as found
// in its memory and not in its journal. It wakes every session.
func portrait(t *Table) (lines []string) {
	for _, id := range sortedKeys(t.sessions) {
		t.loadAll(t.sessions.get(id))
	}
	var records []Record
	add := func(x storable) {
		if x.dirtiness().stored {
			records = x.appendRecords(records)
		}
	}
	addAll(add, t.receipts)
	addAll(add, t.objects.byName)
	addAll(add, t.objects.sequences)
	addAll(add, t.values.index)
	addAll(add, t.ranks.byName)
	for _, s := range t.sessions.m {
		add(s)
		addAll(add, s.results.byID)
		addAll(add, s.uses)
		for c := s.claims; c != nil; c = c.next {
			if c.next != nil {
				lines = append(lines, fmt.Sprintf("session %d has %d before %d", s.id, c.id, c.next.id))
			}
		}
		for _, o := range s.owners.m {
			lines = append(lines, fmt.Sprintf("owner %d of %d has %d", o.id, s.id, len(o.claims)))
		}
	}
	for _, c := range claimsOf(t) {
		add(c)
		lines = append(lines,
			fmt.Sprintf("claim %d: weight %d, timed %t, %d children", c.token, c.weight, c.slot != 0, len(c.children)))
		for _, e := range c.entries {
			if c.state == claimWaiting && e.prev != nil {
				lines = append(lines, fmt.Sprintf("on %s, %d is behind %d", e.word.name, c.token, e.prev.claim.token))
			}
		}
	}
	for _, record := range records {
		lines = append(lines, fmt.Sprintf("%T %+[1]v", record))
	}
	lines = append(lines, fmt.Sprint(t.secrets.len(), t.values.bytes, t.objects.references, t.ranks.byRank.len(), t.stats.waiters))
	slices.Sort(lines)
	return lines
}

func addAll[K comparable, V storable](add func(storable), from index[K, V]) {
	for _, x := range from.m {
		add(x)
	}
}

// afterFlight returns the disk as it will be once the batch in flight is on it.
func (r *rig) afterFlight() *disk {
	d := &disk{records: maps.Clone(r.disk.records)}
	d.apply(r.t, r.inFlight)
	return d
}

// checkReload requires, just after a cut, that a successor would have the same table.
func (r *rig) checkReload() {
	require.Equal(r.t, portrait(r.Table), portrait(r.afterFlight().load(r.t, r.limits)),
		"a reloaded table differs from the live one")
}
