package locks

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

type twinResult struct {
	ResultRecord
	volatile bool
}

func (m *twin) acknowledge(s SessionID, upTo RequestID) {
	blocked := false // results go in the order in which they came
	m.results = slices.DeleteFunc(m.results, func(r twinResult) bool {
		blocked = blocked || (r.Session == s && r.Request > upTo)
		return r.Session == s && !blocked
	})
}

func (m *twin) once(s SessionID, req Request, since Seq) (r Result, answered bool) {
	m.acknowledge(s, req.Acked)
	byName, bySession := m.receiptKeys(s, req)
	count := 0
	for _, old := range m.results {
		if old.Session == s {
			count++
		}
		if req.Key == "" && old.Session == s && old.Request == req.ID {
			return Result{Status: old.Status, Number: old.Number, Version: old.Version}, true
		}
	}
	if old := m.receipt(byName); old != nil {
		return Result{Number: old.Number, Version: old.Version}, true
	}
	if old := m.receipt(bySession); old != nil && old.Number == uint64(req.ID) {
		return Result{Version: old.Version}, true
	}
	if count >= m.limits.Results || (req.Key != "" && m.receipts() >= m.limits.Receipts) {
		return Result{Status: Full, Timing: AtOnce}, true
	}
	if name := m.storedName(s, req); name != "" {
		behind := slices.ContainsFunc(m.parked, func(p twinParked) bool { return p.Op == OpStore && p.Label == name })
		if behind || (req.Claim == 0 && req.Secret == "" && m.beingRevoked(name, since)) {
			req.Label = name // a store has no other use for it
			return m.park(s, req, cmp.Or(since, m.open))
		}
	}
	if req.Op == OpTransact && slices.ContainsFunc(req.Names, m.onlyRevoked) {
		return m.park(s, req, cmp.Or(since, m.open))
	}
	if req.Op == OpTransact || (req.Op == OpStore && req.Claim == 0 && req.Secret == "" && !req.Flags.Has(Touch)) {
		if m.awaitRecall(s, req, slices.DeleteFunc(slices.Clone(req.Names), m.hasOrdinaryHolder), nil) {
			return Result{}, false
		}
	}
	r = m.apply(s, req)
	if req.Key == "" {
		kept := ResultRecord{Session: s, Request: req.ID, Status: r.Status, Number: r.Number, Version: r.Version}
		m.results = append(m.results, twinResult{kept, req.Op == OpNext})
		return r, true
	}
	if r.Status == OK {
		m.keepReceipt(ResultRecord{Receipt: byName, Number: r.Number, Version: r.Version, Deadline: m.after(receiptLife)})
	}
	if r.Status == OK && bySession != "" {
		m.keepReceipt(ResultRecord{Receipt: bySession, Number: uint64(req.ID), Version: r.Version, Deadline: m.after(receiptLife)})
	}
	r.Timing = AfterCommit
	return r, true
}

// receiptKeys spells out the stored form of a request's keys.
func (m *twin) receiptKeys(s SessionID, req Request) (byName, bySession string) {
	if req.Key == "" {
		return "", ""
	}
	name := req.Names[0]
	if req.Op == OpStore && req.Claim != 0 && req.Secret == "" {
		name, bySession = cmp.Or(m.storedName(s, req), name), fmt.Sprintf("8 session %d %s", s, req.Key)
	}
	return fmt.Sprintf("%d %d %s %s", req.Op, len(name), name, req.Key), bySession
}

func (m *twin) receipt(key string) *twinResult {
	if i := slices.IndexFunc(m.results, func(r twinResult) bool { return key != "" && r.Receipt == key }); i >= 0 {
		return &m.results[i]
	}
	return nil
}

func (m *twin) receipts() int {
	return len(slices.DeleteFunc(slices.Clone(m.results), func(r twinResult) bool { return r.Receipt == "" }))
}

func (m *twin) keepReceipt(record ResultRecord) {
	m.results = slices.DeleteFunc(m.results, func(r twinResult) bool { return r.Receipt == record.Receipt })
	m.results = append(m.results, twinResult{ResultRecord: record})
}

func (m *twin) storedName(s SessionID, req Request) string {
	switch c := m.find(s, req); {
	case req.Op == OpStore && c != nil:
		return c.names[0]
	case req.Op == OpStore && req.Claim == 0 && req.Secret == "":
		return req.Names[0]
	}
	return ""
}

func (m *twin) store(s SessionID, req Request) Result {
	c, name := m.find(s, req), m.storedName(s, req)
	old, exists := m.values[name]
	switch {
	case name == "" || (c != nil && c.Waiting):
		return Result{Status: NotHeld}
	case c != nil && (len(c.names) > 1 || c.Limit != 0 || c.Flags.Has(Shared)):
		return Result{Status: Invalid}
	case c == nil && len(m.on(name)) > 0 && !req.Flags.Has(Touch):
		return Result{Status: Busy}
	case !exists && (req.Flags.Has(IfExists|Touch|Delete) || req.Version != 0):
		return Result{Status: NotFound}
	case exists && req.Flags.Has(IfAbsent):
		return Result{Status: Exists}
	case req.Version != 0 && req.Version != old.Version:
		return Result{Status: Mismatch, Version: old.Version}
	}
	v := ValueRecord{Name: name, Version: m.last + 1, Tag: req.Tag, Data: req.Data}
	if req.Flags.Has(Touch) {
		v = old
	}
	v.Deadline = m.after(req.TTL)
	if exists && req.Flags.Has(KeepTTL) {
		v.Deadline = old.Deadline
	}
	values := maps.Clone(m.values)
	values[name] = v
	if req.Flags.Has(Delete) {
		delete(values, name)
	}
	if valueBytes(values) > m.limits.ValueBytes {
		return Result{Status: Full}
	}
	m.values, m.last = values, max(m.last, values[name].Version)
	if c != nil && req.Flags.Has(Unlock) {
		m.release(s, req)
	}
	return Result{Version: values[name].Version}
}

func valueBytes(values map[string]ValueRecord) (n int) {
	for name, v := range values {
		n += len(name) + len(v.Data) + valueOverhead
	}
	return n
}

// sweep removes the values, receipts and objects that nothing keeps.
func (m *twin) sweep() {
	maps.DeleteFunc(m.values, func(name string, v ValueRecord) bool { return v.Deadline <= m.now && len(m.holders(name)) == 0 })
	m.results = slices.DeleteFunc(m.results, func(r twinResult) bool { return r.Receipt != "" && r.Deadline <= m.now })
	for name := range m.objects {
		m.reap(name)
	}
}

func (m *twin) reap(name string) {
	o, used := m.objects[name], false
	for ref := range m.refs {
		used = used || ref.Name == name
	}
	if leased := o.Deadline > m.now; (leased && used) || (!o.Destroyed && (leased || used)) {
		return
	}
	delete(m.objects, name)
	maps.DeleteFunc(m.refs, func(ref ReferenceRecord, _ bool) bool { return ref.Name == name })
}

func (m *twin) object(s SessionID, req Request) Result {
	name := req.Names[0]
	ref := ReferenceRecord{name, s}
	o, exists := m.objects[name]
	_, ownerLives := m.sessions[o.Owner]
	creates := req.Op == OpCreateObject ||
		(req.Flags.Has(Create) && req.Version == 0 && (req.Op == OpAdd || req.Op == OpCompareSwap))
	refers := (req.Op == OpCreateObject || req.Op == OpGetObject) && !m.refs[ref]
	switch {
	case exists && req.Op == OpCreateObject:
		return Result{Status: Exists}
	case !exists && !creates, exists && req.Version != 0 && req.Version != o.ID, o.Destroyed &&
		(!m.refs[ref] || req.Op == OpGetObject):
		return Result{Status: NotFound}
	case !exists && len(m.objects) >= m.limits.Objects, refers && len(m.refs) >= m.limits.Objects:
		return Result{Status: Full}
	case req.Op == OpReleaseObject && !m.refs[ref]:
		return Result{Status: NotHeld}
	case req.Op == OpDestroyObject && o.Owner != s && ownerLives:
		return Result{Status: NotOwner}
	case !exists:
		o = ObjectRecord{Name: name, ID: m.token(), Deadline: m.after(req.TTL)}
	}
	r := Result{Number: o.Value, Version: o.ID}
	switch req.Op {
	case OpCreateObject:
		o.Value, o.Owner, r.Number, m.refs[ref] = req.Operand, s, req.Operand, true
	case OpGetObject:
		o.Deadline, m.refs[ref] = max(o.Deadline, m.now+Time(req.TTL)), true
	case OpReleaseObject, OpDestroyObject:
		o.Destroyed = o.Destroyed || req.Op == OpDestroyObject
		delete(m.refs, ref)
	case OpAdd:
		o.Value += req.Operand
	case OpCompareSwap:
		r.Status = Mismatch
		if o.Value == req.Expect {
			r.Status, o.Value = OK, req.Operand
		}
	default:
	}
	m.objects[name] = o
	return r
}

func (m *twin) sequenceCeiling(name string) uint64 {
	if r, ok := m.disk.records[Key{Kind: KindSequence, Name: name}].(*SequenceRecord); ok {
		return r.Ceiling
	}
	return 0
}

func (m *twin) next(req Request) Result {
	name := req.Names[0]
	if m.sequences[name] == 0 && len(m.sequences) >= m.limits.Objects {
		return Result{Status: Full}
	}
	m.sequences[name]++
	if n := m.sequences[name]; n <= m.sequenceCeiling(name) {
		return Result{Number: n, Timing: timing(req.Flags)}
	}
	return Result{Number: m.sequences[name]}
}

func (m *twin) rank(name string, n uint64) Result {
	switch {
	case n == 0:
		delete(m.ranks, name)
	case m.ranks[name] == n:
	case m.ranks[name] != 0 || slices.Contains(slices.Collect(maps.Values(m.ranks)), n):
		return Result{Status: Exists}
	case len(m.ranks) >= m.limits.Objects:
		return Result{Status: Full}
	default:
		m.ranks[name] = n
	}
	return Result{}
}
