package locks

import "fmt"

const (
	// batchValueBytes is how much value data one batch takes before further
	// writes wait for the next, so that large values cannot hold up locks.
	batchValueBytes = 256 << 10
	// smallValue is the size up to which a write does not wait for that.
	smallValue = 4096
	// valueOverhead is charged for each value, so that empty ones are bounded too.
	valueOverhead = 128
)

type valueStore struct {
	index[string, *value]
	bytes  int  // charged against Limits.ValueBytes
	unsent int  // data in the open batch
	paused bool // the last batch was full of it, so the open one takes no large value
}

// cut lets a small batch follow each large one. Otherwise a renewal could wait
// for two: the one in flight, and its own.
func (s *valueStore) cut() { s.unsent, s.paused = 0, s.unsent >= batchValueBytes }

// value is the data kept with a name. Only the name's exclusive holder may
// change it; a write to a free name is a lock, a write and an unlock in one.
type value struct {
	dirtyState
	timer
	name    string
	data    string
	tag     uint32
	version Token
}

func (v *value) size() int {
	if v == nil {
		return 0
	}
	return len(v.name) + len(v.data) + valueOverhead
}

func (v *value) appendRecords(to []Record) []Record {
	return append(to, &ValueRecord{Name: v.name, Version: v.version, Tag: v.tag, Deadline: v.deadline, Data: v.data})
}

// parkStore parks a store that must wait for a commit, and reports whether it
// had to. Stores to one name keep their order, and so do large ones: else a
// stream of new ones could take every batch's allowance.
func (t *Table) parkStore(s *Session, req *Request) bool {
	name, unheld := "", req.Claim == 0 && req.Secret == ""
	if unheld {
		name = req.Names[0]
	} else if c := t.find(s, req); c != nil {
		name = c.entries[0].word.name
	} else {
		return false
	}
	size := len(req.Data)
	if v := t.values.get(name); v != nil && req.Flags.Has(Touch) {
		size = len(v.data)
	}
	w, p := t.lookup(name), &t.parking
	switch {
	case p.stores[name]:
	case size > smallValue && (t.values.unsent >= batchValueBytes || t.values.paused || len(p.stores) > 0):
	case unheld && w != nil && t.awaitsRevocation(w):
	default:
		return false
	}
	if t.park(s, req) {
		if p.stores == nil {
			p.stores = make(map[string]bool)
		}
		p.stores[name] = true
	}
	return true
}

func (t *Table) store(s *Session, req *Request) Result {
	if req.Claim == 0 && req.Secret == "" {
		name := req.Names[0]
		if w := t.lookup(name); w != nil && !w.free() && !req.Flags.Has(Touch) {
			return Result{Status: Busy}
		}
		return t.write(name, req)
	}
	c := t.find(s, req)
	switch {
	case c == nil || c.state != claimHeld:
		return Result{Status: NotHeld}
	case len(c.entries) != 1 || c.weight != lockCapacity:
		return Result{Status: Invalid, Detail: "only an exclusive hold on one name may change its value"}
	}
	r := t.write(c.entries[0].word.name, req)
	if r.Status == OK && req.Flags.Has(Unlock) {
		t.release(s, req)
	}
	return r
}

func (t *Table) write(name string, req *Request) Result {
	v := t.values.get(name)
	keepDeadline := v != nil && req.Flags.Has(KeepTTL)
	switch {
	case v == nil && (req.Flags.Has(IfExists|Touch|Delete) || req.Version != 0):
		return Result{Status: NotFound}
	case v != nil && req.Flags.Has(IfAbsent):
		return Result{Status: Exists}
	case req.Version != 0 && req.Version != v.version:
		return Result{Status: Mismatch, Version: v.version}
	case req.Flags.Has(Delete):
		t.deleteValue(v)
		return Result{}
	case !req.Flags.Has(Touch):
		growth := len(name) + len(req.Data) + valueOverhead - v.size()
		if growth > 0 && t.values.bytes+growth > t.limits.ValueBytes {
			return Result{
				Status: Full, Detail: fmt.Sprintf("values would exceed their quota of %d bytes", t.limits.ValueBytes),
			}
		}
		if growth > 0 && t.overQuota {
			return t.quotaRefusal()
		}
		if v == nil {
			v = &value{name: name}
			t.values.put(name, v)
		}
		v.data, v.tag, v.version = req.Data, req.Tag, t.nextToken()
		t.values.bytes += growth
	}
	if !keepDeadline {
		t.timers.set(v, t.deadlineOf(req))
	}
	t.journal.touch(v)
	t.values.unsent += len(v.data)
	return Result{Version: v.version}
}

func (t *Table) deleteValue(v *value) {
	t.timers.stop(v)
	t.values.delete(v.name)
	t.values.bytes -= v.size()
	t.journal.remove(v, Key{Kind: KindValue, Name: v.name})
}

// expire deletes the value, unless its name is held: then the release does.
func (v *value) expire(t *Table) {
	if w := t.lookup(v.name); w != nil && w.used > 0 {
		w.overdue = true
		if w.cached > 0 {
			t.recall(w)
		}
		return
	}
	t.deleteValue(v)
}

func (t *Table) expireOverdueValue(w *word) {
	if !w.overdue || w.used > 0 {
		return
	}
	w.overdue = false
	if v := t.values.get(w.name); v != nil && v.deadline <= t.now {
		t.deleteValue(v)
	}
}
