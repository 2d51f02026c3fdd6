package locks

import (
	"cmp"
	"slices"
)

type twinRecalls struct {
	recalled map[string]*twinRecall
	deferred []*twinDeferred // in order of arrival
	rerun    *twinDeferred
	lapsed   map[ValueRecord]bool // the values whose deadlines have been seen to pass
	overdue  map[string]bool      // the names that were held then, and have been ever since
}

type twinRecall struct{ due Time }

type twinDeferred struct {
	twinParked
	claim  *twinClaim // nil if the request needs its name to be free
	name   string
	recall *twinRecall
	until  Time
	ready  bool
}

func (c *twinClaim) isCached() bool { return !c.Waiting && c.Flags.Has(Cached) }

func (m *twin) ordinaryHolders(name string) []*twinClaim {
	return where(m.holders(name), func(c *twinClaim) bool { return !c.isCached() })
}

func (m *twin) hasOrdinaryHolder(name string) bool { return len(m.ordinaryHolders(name)) > 0 }

func (m *twin) hasCachedHolder(name string) bool {
	return slices.ContainsFunc(m.holders(name), (*twinClaim).isCached)
}

// blocks reports whether the holders stand in the way of c, or with nil of anything.
func blocks(holders []*twinClaim, c *twinClaim) bool {
	return len(holders) > 0 && (c == nil || holders[0].Limit != c.Limit || !c.fits(holders))
}

func (m *twin) recall(names ...string) {
	for _, name := range names {
		if m.recalled[name] == nil && m.hasCachedHolder(name) {
			m.recalled[name] = &twinRecall{m.after(recallWait)}
			for _, c := range m.holders(name) {
				m.tellRecall(c)
			}
		}
	}
}

func (m *twin) tellRecall(c *twinClaim) {
	if link := m.links[c.Session]; c.isCached() && m.recalled[c.names[0]] != nil && link != nil && link.kept == nil {
		m.tell(c.Session, Result{ID: c.Request, Status: Recalled, Timing: AtOnce, Claim: c.handle})
	}
}

func (m *twin) uncache(c *twinClaim) {
	c.Flags &^= Cached
	if !m.hasCachedHolder(c.names[0]) {
		delete(m.recalled, c.names[0])
	}
}

func (m *twin) lapse(v ValueRecord) {
	m.lapsed[v] = true
	if len(m.holders(v.Name)) > 0 {
		m.overdue[v.Name] = true
		m.recall(v.Name)
	}
}

func (m *twin) parkingIsFull() bool { return len(m.parked)+len(m.deferred) >= m.limits.Parked }

func (m *twin) awaitRecall(s SessionID, req Request, names []string, c *twinClaim) bool {
	if slices.ContainsFunc(names, func(name string) bool { return blocks(m.ordinaryHolders(name), c) }) {
		return false
	}
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !blocks(m.holders(name), c) })
	m.recall(names...)
	until := cmp.Or(m.rerun, &twinDeferred{until: m.after(recallWait)}).until
	tooLate := func(name string) bool { return m.recalled[name].due <= m.now || m.recalled[name].due > until }
	switch {
	case len(names) == 0 || slices.ContainsFunc(names, tooLate):
		return false
	case m.parkingIsFull():
		m.tell(s, Result{ID: req.ID, Status: Full, Timing: AtOnce})
	default:
		last := names[len(names)-1]
		m.deferred = append(m.deferred, &twinDeferred{twinParked{s, m.links[s], 0, req}, c, last, m.recalled[last], until, false})
	}
	return true
}

// mayYetHave reports whether the answer to a recall could still let a waiter in.
func (m *twin) mayYetHave(c *twinClaim) bool {
	return !slices.ContainsFunc(c.names, func(name string) bool { return blocks(m.ordinaryHolders(name), c) }) &&
		slices.ContainsFunc(c.names, func(name string) bool { return m.recalled[name] != nil && m.now < m.recalled[name].due })
}

func (m *twin) runDeferred() {
	for _, d := range m.deferred {
		d.ready = d.ready || m.recalled[d.name] != d.recall || d.recall.due <= m.now ||
			blocks(m.ordinaryHolders(d.name), d.claim) || !blocks(m.holders(d.name), d.claim)
	}
	for m.rerun == nil {
		i := slices.IndexFunc(m.deferred, func(d *twinDeferred) bool { return d.ready })
		if i < 0 {
			return
		}
		d := m.deferred[i]
		m.deferred, m.rerun = slices.Delete(m.deferred, i, i+1), d
		if m.links[d.session] == d.link {
			m.do(d.session, d.Request, m.open)
		}
		m.rerun = nil
	}
}
