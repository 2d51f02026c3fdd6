package locks

type objectStore struct {
	byName     index[string, *object]
	references int
	sequences  index[string, *sequence]
}

// object is a 64-bit word that sessions share. It lives while it is referenced
// or its lease runs; once destroyed, only while both are true.
type object struct {
	dirtyState
	timer
	name      string
	id        Token
	value     uint64
	owner     SessionID
	destroyed bool
	users     []*reference
}

type reference struct {
	dirtyState
	record ReferenceRecord
	object *object
	place  int // in object.users
}

func (o *object) appendRecords(to []Record) []Record {
	return append(to, &ObjectRecord{
		Name: o.name, ID: o.id, Value: o.value, Owner: o.owner, Deadline: o.deadline, Destroyed: o.destroyed,
	})
}

func (r *reference) appendRecords(to []Record) []Record { return append(to, &r.record) }

func (t *Table) createObject(s *Session, req *Request) Result {
	if t.objects.byName.get(req.Names[0]) != nil {
		return Result{Status: Exists}
	}
	if t.objects.byName.len() >= t.limits.Objects || t.objects.references >= t.limits.Objects {
		return Result{Status: Full, Detail: "too many objects"}
	}
	if t.overQuota {
		return t.quotaRefusal()
	}
	o := t.newObject(req)
	o.value, o.owner = req.Operand, s.id
	t.journal.touch(t.refer(s, o))
	return Result{Number: o.value, Version: o.id}
}

func (t *Table) newObject(req *Request) *object {
	o := &object{name: req.Names[0], id: t.nextToken()}
	t.objects.byName.put(o.name, o)
	t.timers.set(o, t.deadlineOf(req))
	t.journal.touch(o)
	return o
}

func (t *Table) deadlineOf(req *Request) Time {
	if req.TTL == 0 {
		return Forever
	}
	return t.now.Add(req.TTL)
}

// useObject runs an operation on an object that exists. Number in the result
// is the value before the operation.
func (t *Table) useObject(s *Session, req *Request) Result {
	name := req.Names[0]
	o, ref := t.objects.byName.get(name), s.uses.get(name)
	if o == nil && req.Flags.Has(Create) && req.Version == 0 && (req.Op == OpAdd || req.Op == OpCompareSwap) {
		if t.objects.byName.len() >= t.limits.Objects {
			return Result{Status: Full, Detail: "too many objects"}
		}
		if t.overQuota {
			return t.quotaRefusal()
		}
		o = t.newObject(req)
	}
	if o == nil || (req.Version != 0 && req.Version != o.id) || (o.destroyed && (ref == nil || req.Op == OpGetObject)) {
		return Result{Status: NotFound}
	}
	r := Result{Number: o.value, Version: o.id}
	switch req.Op {
	case OpGetObject:
		if ref == nil {
			if t.objects.references >= t.limits.Objects {
				return Result{Status: Full, Detail: "too many references to objects"}
			}
			if t.overQuota {
				return t.quotaRefusal()
			}
			t.journal.touch(t.refer(s, o))
		}
		if deadline := t.now.Add(req.TTL); deadline > o.deadline {
			t.timers.set(o, deadline)
		}
	case OpReleaseObject:
		if ref == nil {
			return Result{Status: NotHeld}
		}
		t.unrefer(ref)
	case OpDestroyObject:
		if o.owner != s.id && t.sessions.get(o.owner) != nil {
			return Result{Status: NotOwner}
		}
		o.destroyed = true
		if ref != nil {
			t.unrefer(ref)
		}
	case OpAdd:
		o.value += req.Operand
	case OpCompareSwap:
		if o.value != req.Expect {
			r.Status = Mismatch
			return r
		}
		o.value = req.Operand
	default:
		return r
	}
	t.journal.touch(o)
	o.expire(t)
	return r
}

func (t *Table) refer(s *Session, o *object) *reference {
	ref := &reference{record: ReferenceRecord{o.name, s.id}, object: o, place: len(o.users)}
	s.uses.put(o.name, ref)
	o.users = append(o.users, ref)
	t.objects.references++
	return ref
}

func (t *Table) unrefer(ref *reference) {
	o := ref.object
	o.users[len(o.users)-1].place = ref.place
	o.users = unordered(o.users, ref.place)
	t.sessions.get(ref.record.Session).uses.delete(o.name)
	t.objects.references--
	t.journal.remove(ref, ref.record.Key())
}

// expire frees the object if nothing keeps it any longer.
func (o *object) expire(t *Table) {
	lapsed, unused := o.deadline <= t.now, len(o.users) == 0
	gone := lapsed && unused
	if o.destroyed {
		gone = lapsed || unused
	}
	if !gone {
		return
	}
	for len(o.users) > 0 {
		t.unrefer(o.users[0])
	}
	t.timers.stop(o)
	t.objects.byName.delete(o.name)
	t.journal.remove(o, Key{Kind: KindObject, Name: o.name})
}

func (t *Table) releaseObjects(s *Session) {
	for _, name := range sortedKeys(s.uses) {
		ref := s.uses.get(name)
		t.unrefer(ref)
		ref.object.expire(t)
	}
}
