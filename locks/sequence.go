package locks

// sequenceReserve is how far a sequence's ceiling runs ahead, and so the
// largest gap that a failover leaves.
const sequenceReserve = 1 << 20

// sequence gives out rising numbers from memory, below a committed ceiling.
type sequence struct {
	dirtyState
	name     string
	last     uint64
	safe     uint64 // a ceiling known to have committed
	ceiling  uint64
	raisedIn Seq // the batch that carries ceiling
}

func (q *sequence) appendRecords(to []Record) []Record {
	return append(to, &SequenceRecord{Name: q.name, Ceiling: q.ceiling})
}

func (t *Table) nextInSequence(name string, flags Flags) Result {
	q := t.objects.sequences.get(name)
	if q == nil {
		if t.objects.sequences.len() >= t.limits.Objects {
			return Result{Status: Full, Detail: "too many sequences"}
		}
		if t.overQuota {
			return t.quotaRefusal()
		}
		q = &sequence{name: name, last: uint64(t.counter.Floor)}
		t.objects.sequences.put(name, q)
	}
	if q.raisedIn <= t.committed {
		q.safe = q.ceiling
	}
	q.last++
	if q.last+sequenceReserve/2 > q.ceiling {
		q.ceiling, q.raisedIn = q.last+sequenceReserve, t.open
		t.journal.touch(q)
	}
	if q.last > q.safe {
		return Result{Number: q.last}
	}
	return Result{Number: q.last, Timing: timing(flags)}
}
