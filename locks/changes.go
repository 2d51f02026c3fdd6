package locks

// tokenReserve is how far the ceiling runs ahead of the counter: several
// seconds of grants at the highest rate, so that none waits for it.
const tokenReserve = 1 << 24

// dirtyState is embedded in whatever is replicated.
type dirtyState struct {
	dirty  int32 // 1 + its index in journal.dirty; zero when clean
	stored bool  // an earlier cut has its records
}

func (m *dirtyState) dirtiness() *dirtyState { return m }

type storable interface {
	dirtiness() *dirtyState
	appendRecords(to []Record) []Record
	recordBytes() int // an estimate
}

// journal is what has changed since the last cut. Something made and ended
// between two cuts leaves no trace in it.
type journal struct {
	dirty     []storable
	deleted   []Key
	bytes     int               // about what they take in a batch, without values' data
	oldLabels map[*claim]string // of the claims that have been relabelled
}

func (j *journal) touch(x storable) {
	if m := x.dirtiness(); m.dirty == 0 {
		j.dirty = append(j.dirty, x)
		m.dirty = int32(len(j.dirty))
		j.bytes += x.recordBytes()
	}
}

// untouch takes x off the journal, and reports whether it has records that
// the caller must delete.
func (j *journal) untouch(x storable) (stored bool) {
	m := x.dirtiness()
	if m.dirty != 0 {
		j.dirty[len(j.dirty)-1].dirtiness().dirty = m.dirty
		j.dirty = unordered(j.dirty, int(m.dirty-1))
		j.bytes = max(j.bytes-x.recordBytes(), 0)
	}
	stored, *m = m.stored, dirtyState{}
	return stored
}

// remove ends something that has a single record.
func (j *journal) remove(x storable, key Key) {
	if j.untouch(x) {
		j.delete(key)
	}
}

func (j *journal) delete(key Key) {
	j.deleted = append(j.deleted, key)
	j.bytes += len(key.Name) + recordOverhead/4
}

// Dirty reports whether a cut would carry any record.
func (t *Table) Dirty() bool { return len(t.journal.dirty)+len(t.journal.deleted) > 0 }

// Urgent reports whether something in the table waits for the open batch.
func (t *Table) Urgent() bool { return t.awaited || t.batchFull() }

// Cut closes the open batch and returns its changes. Batches must be reported
// with [Table.Committed] in the order of their cuts.
func (t *Table) Cut() Changes {
	if t.counter.Last+tokenReserve/2 > t.counter.Ceiling {
		t.counter.Ceiling, t.raisedIn = t.counter.Last+tokenReserve, t.open
	}
	cut := Changes{Time: t.now, Counter: t.counter, Deleted: t.journal.deleted, Bytes: t.journal.bytes + t.values.unsent}
	cut.Put = make([]Record, 0, len(t.journal.dirty))
	t.announce()
	for _, x := range t.journal.dirty {
		cut.Put = x.appendRecords(cut.Put)
		*x.dirtiness() = dirtyState{stored: true}
	}
	t.journal = journal{dirty: emptied(t.journal.dirty)}
	t.values.cut()
	t.awaited = false
	t.open++
	return cut
}

// Committed tells the table that its oldest uncommitted cut is on a quorum's disks.
func (t *Table) Committed() {
	t.committed = min(t.committed+1, t.open-1)
	if t.raisedIn <= t.committed {
		t.ceiling = t.counter.Ceiling
	}
	t.freeRevoked()
	t.grantWaiters()
	t.unpark()
}

// nextToken draws from the counter. The number may leave before its batch
// commits only if it is no higher than t.ceiling.
func (t *Table) nextToken() Token {
	t.counter.Last++
	return t.counter.Last
}
