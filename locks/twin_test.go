package locks

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// twin is the rules written the slow and obvious way: one list of claims that
// is searched for everything, no handles on names, no timers and no journal.
// A failover puts back a copy of its whole state.
type twin struct {
	twinState
	inFlight, saved twinState // as of the last cut, and of the last commit

	limits          Limits
	fenced          bool
	open, committed Seq
	links           map[SessionID]*twinLink
	parked          []twinParked
	twinRecalls
	subs    []twinSub
	deaf    map[twinListener]*twinMissed
	handles Handle
	heard   []output

	// When several waiters could be granted the rules leave the order open, so
	// the twin asks which request the table gave a token to.
	grantedTo func(Token) RequestID
	// How far a ceiling runs ahead is the table's choice too.
	disk *disk
}

type twinState struct {
	now       Time
	last      Token
	claims    []*twinClaim
	sessions  map[SessionID]SessionRecord
	results   []twinResult
	objects   map[string]ObjectRecord
	refs      map[ReferenceRecord]bool
	sequences map[string]uint64
	values    map[string]ValueRecord
	ranks     map[string]uint64
}

type twinLink struct {
	attached, congested bool
	scope               Scope
	kept                map[RequestID]bool // nil once resumed
	pins                map[string]bool
	grace               Time
}

type twinParked struct {
	session SessionID
	link    *twinLink
	since   Seq
	Request
}

func newTwin(limits Limits, d *disk) *twin {
	m := &twin{limits: limits.withDefaults(), disk: d}
	m.saved = twinState{
		sessions: map[SessionID]SessionRecord{}, objects: map[string]ObjectRecord{}, refs: map[ReferenceRecord]bool{},
		sequences: map[string]uint64{}, values: map[string]ValueRecord{}, ranks: map[string]uint64{},
	}
	m.failover()
	return m
}

// replicated copies what a batch would carry.
func (s twinState) replicated() twinState {
	claims := s.claims
	s.claims = nil
	for _, c := range claims {
		if copied := *c; c.revokedIn == 0 {
			copied.names = slices.Sorted(slices.Values(c.names))
			s.claims = append(s.claims, &copied)
		}
	}
	s.results = slices.DeleteFunc(slices.Clone(s.results), func(r twinResult) bool { return r.volatile })
	slices.SortStableFunc(s.results, func(a, b twinResult) int { return cmp.Compare(a.Request, b.Request) })
	s.sessions, s.objects, s.refs = maps.Clone(s.sessions), maps.Clone(s.objects), maps.Clone(s.refs)
	s.sequences, s.values, s.ranks = maps.Clone(s.sequences), maps.Clone(s.values), maps.Clone(s.ranks)
	return s
}

// records returns all records but those of sequences.
func (s twinState) records() map[Key]Record {
	all := map[Key]Record{}
	put := func(r Record) { all[r.Key()] = r }
	for _, c := range s.claims {
		for _, name := range c.names {
			r := c.ClaimRecord
			r.Name = name
			put(&r)
		}
	}
	for _, r := range s.sessions {
		put(&r)
	}
	for _, r := range s.results {
		put(&r.ResultRecord)
	}
	for _, r := range s.objects {
		put(&r)
	}
	for r := range s.refs {
		put(&r)
	}
	for _, r := range s.values {
		put(&r)
	}
	for name, n := range s.ranks {
		put(&RankRecord{name, n})
	}
	return all
}

func (m *twin) cut() {
	before := m.saved.records()
	m.inFlight = m.replicated()
	m.announce(before, m.inFlight.records())
	m.open++
}

func (m *twin) commit() {
	m.saved, m.committed = m.inFlight, m.open-1
	m.claims = slices.DeleteFunc(m.claims, func(c *twinClaim) bool { return c.revokedIn != 0 && c.revokedIn <= m.committed })
	m.grantWaiters()
	m.unpark()
}

func (m *twin) failover() {
	m.twinState = m.saved.replicated()
	m.last = m.disk.counter.Ceiling
	for name := range m.sequences {
		m.sequences[name] = m.sequenceCeiling(name)
	}
	m.fenced, m.open, m.committed, m.parked, m.subs = true, 1, 0, nil, nil
	m.links, m.deaf = map[SessionID]*twinLink{}, map[twinListener]*twinMissed{}
	m.twinRecalls = twinRecalls{recalled: map[string]*twinRecall{}, overdue: map[string]bool{}, lapsed: map[ValueRecord]bool{}}
	for _, c := range m.claims {
		if c.Waiting {
			m.recall(c.names...)
		}
	}
}

func (m *twin) unfence() {
	m.fenced = false
	m.advance(m.now)
	m.unpark()
}

func (m *twin) token() Token {
	m.last++
	return m.last
}

func (m *twin) after(ttl time.Duration) Time {
	if ttl <= 0 {
		return Forever
	}
	return m.now + Time(ttl)
}

// advance ends whatever is due, earliest first.
func (m *twin) advance(now Time) {
	for m.now = now; !m.fenced; {
		first, expire := m.now+1, (func())(nil)
		due := func(at Time, then func()) {
			if at < first {
				first, expire = at, then
			}
		}
		for _, c := range m.live() {
			due(c.Deadline, func() { m.expire(c) })
		}
		for id, s := range m.sessions {
			due(s.Deadline, func() { m.end(id, m.revoke) })
		}
		for _, v := range m.values {
			if !m.lapsed[v] {
				due(v.Deadline, func() { m.lapse(v) })
			}
		}
		for id, l := range m.links {
			due(l.grace, func() { m.disconnect(id) })
		}
		for l, behind := range m.deaf {
			due(behind.retry, func() { m.remind(l) })
		}
		if expire == nil {
			break
		}
		expire()
	}
	m.grantWaiters()
}

func (m *twin) tell(s SessionID, r Result) {
	if l := m.links[s]; l != nil && l.attached {
		m.heard = append(m.heard, output{s, r})
	}
}

func (m *twin) openSession(ttl time.Duration) (SessionID, bool) {
	if len(m.sessions) >= m.limits.Sessions {
		return 0, false
	}
	id := SessionID(m.token())
	m.sessions[id] = SessionRecord{ID: id, TTL: ttl, Deadline: m.after(ttl)}
	return id, true
}

func (m *twin) renew(id SessionID) bool {
	s, alive := m.sessions[id]
	s.Deadline = m.after(s.TTL)
	if alive {
		m.sessions[id] = s
	}
	return alive
}

func (m *twin) attach(id SessionID, scope Scope) {
	m.unsubscribe(func(sub twinSub) bool { return sub.session == id })
	m.links[id] = &twinLink{attached: true, scope: scope, kept: map[RequestID]bool{}, pins: map[string]bool{}, grace: Forever}
}

func (m *twin) detach(id SessionID) {
	m.unsubscribe(func(sub twinSub) bool { return sub.session == id })
	m.links[id] = &twinLink{grace: m.after(DisconnectGrace)}
}

func (m *twin) disconnect(id SessionID) {
	m.links[id].grace = Forever
	m.eachClaimOf(id, func(c *twinClaim) {
		if c.Flags.Has(OnDisconnect) {
			m.revoke(c)
		}
	})
}

func (m *twin) end(id SessionID, endClaim func(*twinClaim)) {
	if _, alive := m.sessions[id]; !alive {
		return
	}
	m.tell(id, Result{Status: SessionExpired})
	told := len(m.heard)
	m.eachClaimOf(id, func(c *twinClaim) { m.part(c, endClaim) })
	m.heard = m.heard[:told]
	m.unsubscribe(func(sub twinSub) bool { return sub.session == id })
	m.results = slices.DeleteFunc(m.results, func(r twinResult) bool { return r.Session == id })
	for ref := range m.refs {
		if ref.Session == id {
			delete(m.refs, ref)
			m.reap(ref.Name)
		}
	}
	if l := m.links[id]; l != nil {
		clear(l.pins)
	}
	delete(m.sessions, id)
}

func (m *twin) do(s SessionID, req Request, since Seq) {
	_, alive := m.sessions[s]
	link := m.links[s]
	r, answered := Result{Status: Invalid, Timing: AtOnce}, true
	switch {
	case req.Problem() != "":
	case !alive:
		r = Result{Status: SessionExpired}
	case link.kept != nil && req.Op != OpKeep && req.Op != OpResume, link.kept == nil && req.Op == OpKeep:
	case !inTwinScope(link.scope, req):
		r.Status = Denied
	case m.fenced && (req.Op == OpAcquire || req.Op == OpTransact || (req.Op >= OpStore && req.Op <= OpRank)):
		r, answered = m.park(s, req, 0)
	case req.Op == OpAcquire:
		r, answered = m.acquire(s, req, since)
	case req.Op == OpInUse:
		answered = false
		if c := m.find(s, req); c != nil && !c.Waiting {
			m.uncache(c)
		}
	case req.Recorded():
		r, answered = m.once(s, req, since)
	default:
		r = m.apply(s, req)
	}
	r.ID = req.ID
	if answered {
		m.tell(s, r)
	}
	m.grantWaiters()
}

func inTwinScope(scope Scope, req Request) bool {
	names := req.Names
	if req.Op == OpWatch {
		names = []string{req.Label}
	}
	return scope == nil || !slices.ContainsFunc(names, func(name string) bool { return !strings.HasPrefix(name, scope[0]) })
}

func (m *twin) apply(s SessionID, req Request) Result {
	switch link := m.links[s]; req.Op {
	case OpRelease:
		return m.release(s, req)
	case OpExtend:
		return m.extend(s, req)
	case OpKeep:
		link.kept[req.ID] = true
		if c := m.claimWhere(func(c *twinClaim) bool { return c.Session == s && c.Request == req.ID }); c != nil {
			return m.status(c, AfterCommit)
		}
		if m.receipt(displacedKey(s, req.ID)) != nil {
			return Result{Status: Lost}
		}
		return Result{Status: NotHeld}
	case OpRelabel:
		return m.relabel(s, req)
	case OpResume:
		m.eachClaimOf(s, func(c *twinClaim) {
			if link.kept != nil && !link.kept[c.Request] {
				m.part(c, m.letGo)
			}
		})
		if link.kept != nil {
			link.kept = nil
			m.eachClaimOf(s, m.tellRecall)
		}
		return Result{}
	case OpOpen, OpClose:
		return m.pin(link, req)
	case OpStore:
		return m.store(s, req)
	case OpTransact:
		return m.transact(req)
	case OpNext:
		return m.next(req)
	case OpRank:
		return m.rank(req.Names[0], req.Operand)
	case OpListen, OpWatch:
		return m.subscribe(s, req)
	case OpUnlisten:
		m.unsubscribe(func(sub twinSub) bool {
			return sub.twinListener == twinListener{s, req.Listener} && (req.Names == nil || sub == twinSubOf(s, req))
		})
		return Result{Timing: AtOnce}
	case OpEmit:
		return m.emit(req)
	default:
		return m.object(s, req)
	}
}

func (m *twin) pin(link *twinLink, req Request) Result {
	pinned := 0
	for _, l := range m.links {
		pinned += len(l.pins)
	}
	switch name := req.Names[0]; {
	case req.Op == OpClose:
		delete(link.pins, name)
	case !link.pins[name] && pinned >= m.limits.Handles:
		return Result{Status: Full, Timing: AtOnce}
	default:
		link.pins[name] = true
	}
	return Result{Timing: AtOnce}
}

func (m *twin) park(s SessionID, req Request, since Seq) (refusal Result, refused bool) {
	if m.parkingIsFull() {
		return Result{Status: Full, Timing: AtOnce}, true
	}
	m.parked = append(m.parked, twinParked{s, m.links[s], since, req})
	return Result{}, false
}

func (m *twin) unpark() {
	if m.fenced {
		return
	}
	parked := m.parked
	m.parked = nil
	for _, p := range parked {
		if m.links[p.session] == p.link {
			m.do(p.session, p.Request, p.since)
		}
	}
}
