package locks

import (
	"cmp"
	"maps"
	"slices"
)

type twinClaim struct {
	ClaimRecord
	names     []string
	handle    Handle
	revokedIn Seq
}

func (c *twinClaim) sameOwner(d *twinClaim) bool {
	return c.Owner != 0 && c.Owner == d.Owner && c.Session == d.Session
}

func where(claims []*twinClaim, match func(*twinClaim) bool) []*twinClaim {
	return slices.DeleteFunc(slices.Clone(claims), func(c *twinClaim) bool { return !match(c) })
}

func (m *twin) live() []*twinClaim {
	return where(m.claims, func(c *twinClaim) bool { return c.revokedIn == 0 })
}

func (m *twin) claimWhere(match func(*twinClaim) bool) *twinClaim {
	if found := where(m.live(), match); len(found) > 0 {
		return found[0]
	}
	return nil
}

func (m *twin) withSecret(secret string) *twinClaim {
	return m.claimWhere(func(c *twinClaim) bool { return secret != "" && c.Secret == secret })
}

// eachClaimOf visits a session's claims, newest first, skipping any that end meanwhile.
func (m *twin) eachClaimOf(s SessionID, visit func(*twinClaim)) {
	claims := where(m.live(), func(c *twinClaim) bool { return c.Session == s })
	slices.SortFunc(claims, func(a, b *twinClaim) int { return cmp.Compare(b.Request, a.Request) })
	for _, c := range claims {
		if slices.Contains(m.live(), c) {
			visit(c)
		}
	}
}

// on includes revoked holds, which keep their permits until a commit.
func (m *twin) on(name string) []*twinClaim {
	return where(m.claims, func(c *twinClaim) bool { return slices.Contains(c.names, name) })
}

func (m *twin) holders(name string) []*twinClaim {
	return where(m.on(name), func(c *twinClaim) bool { return !c.Waiting })
}

func (m *twin) waiters(name string) []*twinClaim {
	return where(m.on(name), func(c *twinClaim) bool { return c.Waiting })
}

// ahead returns the waiters that c must let go first.
func (m *twin) ahead(c *twinClaim, name string) []*twinClaim {
	return where(m.waiters(name), func(d *twinClaim) bool {
		return c.Upgrades == 0 && !c.Flags.Has(Pass) && (!c.Waiting || d.Upgrades != 0 || d.Token < c.Token)
	})
}

// fits reports whether c can hold a name together with others.
func (c *twinClaim) fits(others []*twinClaim) bool {
	permits := c.Weight
	for _, d := range others {
		if c.Limit == 0 && d.Token != c.Upgrades && (!c.Flags.Has(Shared) || !d.Flags.Has(Shared)) {
			return false
		}
		permits += d.Weight
	}
	return permits <= c.Limit
}

func (m *twin) busy(c *twinClaim) []string {
	return slices.DeleteFunc(slices.Clone(c.names), func(name string) bool {
		return len(m.ahead(c, name)) == 0 && c.fits(m.holders(name))
	})
}

func (m *twin) busyOfSeveral(c *twinClaim) []string {
	if len(c.names) == 1 {
		return nil
	}
	return m.busy(c)
}

func (m *twin) status(c *twinClaim, when Timing) Result {
	if c.Waiting {
		return Result{ID: c.Request, Status: Queued, Timing: when, Claim: c.handle, Names: m.busyOfSeveral(c)}
	}
	r := Result{ID: c.Request, Status: Granted, Timing: when, Claim: c.handle, Number: uint64(c.Token), Deadline: c.Deadline}
	r.Cached = c.Flags.Has(Cached)
	if parent := m.withSecret(c.Under); parent != nil {
		r.Deadline = min(r.Deadline, parent.Deadline)
	}
	if v := m.values[c.names[0]]; c.Flags.Has(WithValue) {
		r.Data, r.Tag, r.Version = v.Data, v.Tag, v.Version
	}
	return r
}

func (m *twin) acquire(s SessionID, req Request, since Seq) (r Result, answered bool) {
	if c := m.claimWhere(func(c *twinClaim) bool { return c.Session == s && c.Request == req.ID }); c != nil {
		return m.status(c, AfterCommit), true
	}
	m.handles++
	c := &twinClaim{handle: m.handles, ClaimRecord: ClaimRecord{
		Session: s, Request: req.ID, Flags: req.Flags, TTL: req.TTL, Owner: req.Owner,
		Limit: req.Limit, Label: req.Label, Secret: req.Secret, Under: req.Under,
	}}
	for _, name := range req.Names {
		if !slices.Contains(c.names, name) {
			c.names = append(c.names, name)
		}
	}
	c.Keys = uint32(len(c.names))
	if c.Limit != 0 {
		c.Weight = max(req.Weight, 1)
	}
	if old := m.withSecret(req.Secret); old != nil {
		return m.takeOver(old, c, req), true
	}
	when := timing(req.Flags)
	if refusal := m.refusal(c, req); refusal != OK {
		if refusal == LimitMismatch && m.awaitRecall(s, req, c.names, c) {
			return Result{}, false
		}
		return Result{Status: refusal, Timing: when}, true
	}
	if req.Claim != 0 {
		c.Label = cmp.Or(c.Label, m.find(s, Request{Claim: req.Claim}).Label)
	}
	if req.Claim != 0 && !req.Flags.Has(Shared) {
		c.Upgrades = m.find(s, Request{Claim: req.Claim}).Token
	}
	switch {
	case len(m.busy(c)) == 0 || (req.Claim != 0 && req.Flags.Has(Shared)):
		m.claims = append(m.claims, c)
		return m.grant(c), true
	case req.Wait != 0:
		return m.wait(c, req), true
	case slices.ContainsFunc(c.names, func(name string) bool { return m.beingRevoked(name, since) }):
		return m.park(s, req, cmp.Or(since, m.open))
	case m.awaitRecall(s, req, c.names, c):
		return Result{}, false
	default:
		return Result{Status: Busy, Timing: when, Names: m.busyOfSeveral(c)}, true
	}
}

func (m *twin) beingRevoked(name string, since Seq) bool {
	return (since == 0 || since > m.committed) && slices.ContainsFunc(m.on(name), func(c *twinClaim) bool {
		return c.revokedIn != 0
	})
}

func (m *twin) takeOver(old, c *twinClaim, req Request) Result {
	sameNames := slices.Equal(slices.Sorted(slices.Values(old.names)), slices.Sorted(slices.Values(c.names)))
	_, hasValue := m.values[c.names[0]]
	switch differs := old.Flags ^ c.Flags; {
	case !(old.Flags & c.Flags).Has(Detached), differs.Has(Shared), !sameNames, old.Limit != c.Limit, old.Weight != c.Weight,
		c.Under != "" && c.Under != old.Under, old.Waiting && differs.Has(Pass):
		return Result{Status: Exists}
	case c.Flags.Has(IfExists) && !hasValue:
		return Result{Status: NotFound}
	case old.Waiting && req.Wait == 0:
		return Result{Status: Busy, Names: m.busyOfSeveral(old)}
	case !m.displace(old):
		return Result{Status: Full}
	}
	again := c.Flags.Has(Again) && old.Session == c.Session
	m.tell(old.Session, Result{ID: old.Request, Status: Lost})
	old.Session, old.Request, old.handle = c.Session, c.Request, c.handle
	old.TTL, old.Label = c.TTL, cmp.Or(c.Label, old.Label)
	old.Flags = old.Flags&^(WithValue|IfExists) | c.Flags&(WithValue|IfExists)
	if old.Waiting {
		old.Deadline = m.after(req.Wait)
	} else {
		m.moveDeadline(old, m.after(c.TTL))
	}
	if !old.Waiting && !again {
		old.Flags |= takenOver
	}
	return m.status(old, AfterCommit)
}

// displace leaves word for the claim's session, and reports whether there was room.
func (m *twin) displace(c *twinClaim) bool {
	if c.Session == 0 {
		return true
	}
	if m.receipts() >= m.limits.Receipts {
		return false
	}
	life := max(receiptLife, m.sessions[c.Session].TTL)
	m.keepReceipt(ResultRecord{Receipt: displacedKey(c.Session, c.Request), Status: Lost, Deadline: m.after(life)})
	return true
}

// counterpart returns the newest hold that shares a name with c and should not.
func (m *twin) counterpart(c *twinClaim) *twinClaim {
	others := where(m.holders(c.names[0]), func(d *twinClaim) bool { return d.revokedIn == 0 && (d.Flags ^ c.Flags).Has(Shared) })
	if len(others) == 0 || c.Waiting {
		return nil
	}
	return slices.MaxFunc(others, func(a, b *twinClaim) int { return cmp.Compare(a.Token, b.Token) })
}

func (m *twin) refusal(c *twinClaim, req Request) Status {
	count, mismatch, outOfOrder := len(c.names), false, false
	for _, d := range m.claims {
		count += len(d.names)
		for _, name := range c.names {
			mismatch = mismatch || (slices.Contains(d.names, name) && d.Limit != c.Limit)
			for _, had := range d.names {
				outOfOrder = outOfOrder || (c.sameOwner(d) && m.ranks[name] != 0 && m.ranks[had] > m.ranks[name])
			}
		}
	}
	_, hasValue := m.values[c.names[0]]
	parent, from := m.withSecret(req.Under), m.find(c.Session, Request{Claim: req.Claim})
	switch {
	case count > m.limits.Claims:
		return Full
	case mismatch:
		return LimitMismatch
	case req.Flags.Has(IfExists) && !hasValue:
		return NotFound
	case req.Under != "" && (parent == nil || parent.Waiting || !parent.Flags.Has(Detached) || parent.Under != ""):
		return NotHeld
	case req.Claim == 0 && outOfOrder:
		return OutOfOrder
	case req.Claim == 0:
		return OK
	case from == nil || from.Waiting:
		return NotHeld
	case !slices.Equal(from.names, c.names) || from.Flags.Has(Detached) || from.Flags.Has(Shared) == c.Flags.Has(Shared):
		return Invalid
	case !c.Flags.Has(Shared) && slices.ContainsFunc(m.on(c.names[0]), func(d *twinClaim) bool { return d.Upgrades != 0 }):
		return UpgradeConflict
	}
	return OK
}

func (m *twin) wait(c *twinClaim, req Request) Result {
	for _, name := range c.names {
		if len(m.waiters(name)) >= m.limits.Waiters {
			return Result{Status: Full, Timing: AtOnce, Names: []string{name}}
		}
	}
	c.Waiting, c.Token, c.Since, c.Deadline = true, m.token(), m.now, m.after(req.Wait)
	m.claims = append(m.claims, c)
	m.recall(c.names...)
	switch {
	case m.deadlocked(c):
		m.drop(c)
		return Result{Status: Deadlock, Timing: timing(c.Flags)}
	case c.Flags.Has(Provisional):
		return m.status(c, AtOnce)
	default:
		return m.status(c, timing(c.Flags))
	}
}

// deadlocked reports whether someone waits on a name of c's owner, and c would
// still wait after all have been served who can be.
func (m *twin) deadlocked(c *twinClaim) bool {
	contended := func(name string) bool { return len(m.waiters(name)) > 0 }
	if m.claimWhere(func(d *twinClaim) bool { return d != c && d.sameOwner(c) && slices.ContainsFunc(d.names, contended) }) == nil {
		return false
	}
	stuck := where(m.claims, func(d *twinClaim) bool { return d.Waiting })
	isStuck := func(d *twinClaim) bool { return slices.Contains(stuck, d) }
	neverReleases := func(d *twinClaim) bool { return slices.ContainsFunc(stuck, d.sameOwner) }
	for range len(stuck) {
		stuck = where(stuck, func(d *twinClaim) bool {
			return slices.ContainsFunc(d.names, func(name string) bool {
				ahead := m.ahead(d, name)
				return slices.ContainsFunc(ahead, isStuck) || !d.fits(where(append(ahead, m.holders(name)...), neverReleases))
			})
		})
	}
	return isStuck(c)
}

func (m *twin) grant(c *twinClaim) Result {
	c.Waiting, c.Upgrades, c.Token, c.Since, c.Deadline = false, 0, m.token(), m.now, m.after(c.TTL)
	if name := c.names[0]; len(m.waiters(name)) > 0 || m.overdue[name] || m.recalled[name] != nil {
		c.Flags &^= Cached
	}
	if from := m.counterpart(c); from != nil && c.TTL == 0 {
		c.Deadline = from.Deadline
	}
	return m.status(c, timing(c.Flags))
}

// grantWaiters removes what has lapsed, serves the queues, and then the requests that waited for a recall.
func (m *twin) grantWaiters() {
	if m.fenced {
		return
	}
	m.sweep()
	maps.DeleteFunc(m.overdue, func(name string, _ bool) bool { return len(m.holders(name)) == 0 })
	m.serveQueues()
	m.runDeferred()
}

// serveQueues grants until no waiter can be granted.
func (m *twin) serveQueues() {
	for {
		ready := where(m.claims, func(c *twinClaim) bool { return c.Waiting && len(m.busy(c)) == 0 })
		if len(ready) == 0 {
			return
		}
		if doomed := where(ready, m.lacksValue); len(doomed) > 0 {
			c := doomed[0]
			m.tell(c.Session, Result{ID: c.Request, Status: NotFound, Timing: timing(c.Flags)})
			m.drop(c)
			continue
		}
		chosen := m.grantedTo(m.last + 1)
		c := ready[max(slices.IndexFunc(ready, func(c *twinClaim) bool { return c.Request == chosen }), 0)]
		m.tell(c.Session, m.grant(c))
	}
}

func (m *twin) lacksValue(c *twinClaim) bool {
	_, hasValue := m.values[c.names[0]]
	return c.Flags.Has(IfExists) && !hasValue
}

func (m *twin) find(s SessionID, req Request) *twinClaim {
	return m.claimWhere(func(c *twinClaim) bool {
		if req.Secret != "" {
			return c.Secret == req.Secret && slices.Contains(c.names, req.Names[0])
		}
		return c.handle == req.Claim && c.Session == s
	})
}

func (m *twin) release(s SessionID, req Request) Result {
	c := m.find(s, req)
	switch {
	case c == nil:
		return Result{Status: NotHeld, Timing: timing(req.Flags)}
	case req.Secret != "":
		if c.Waiting {
			m.displace(c)
		}
		if next := m.counterpart(c); next != nil && next.Token > c.Token {
			m.revoke(next)
		}
		m.revoke(c)
		return Result{}
	case req.Op == OpRelease && req.Flags.Has(Cancel) && c.Flags.Has(takenOver):
		c.Session = 0
		return Result{}
	}
	m.letGo(c)
	return Result{Timing: timing(req.Flags | c.Flags&Detached)}
}

func (m *twin) extend(s SessionID, req Request) Result {
	c := m.find(s, req)
	if c == nil || c.Waiting {
		return Result{Status: NotHeld, Timing: timing(req.Flags)}
	}
	m.moveDeadline(c, m.now+Time(req.TTL))
	news := m.status(c, AfterCommit)
	r := Result{Number: news.Number, Deadline: news.Deadline}
	if req.Secret != "" {
		m.tellDeadline(c)
	} else if m.committed > 0 {
		r.Timing = timing(req.Flags | c.Flags&Detached)
	}
	return r
}

func (m *twin) moveDeadline(c *twinClaim, deadline Time) {
	old := c.Deadline
	c.Deadline = max(old, deadline)
	for _, d := range m.live() {
		if d.Under != "" && d.Under == c.Secret && !d.Waiting && min(d.Deadline, c.Deadline) > old {
			m.tellDeadline(d)
		}
	}
}

func (m *twin) tellDeadline(c *twinClaim) {
	news := m.status(c, AfterCommit)
	if link := m.links[c.Session]; link != nil && link.kept == nil {
		news.Data, news.Tag, news.Version = "", 0, 0
	}
	m.tell(c.Session, news)
}

func (m *twin) relabel(s SessionID, req Request) Result {
	c := m.find(s, req)
	if c == nil || c.Waiting {
		return Result{Status: NotHeld}
	}
	c.Label = req.Label
	return Result{}
}

// letGo is drop at the holder's wish.
func (m *twin) letGo(c *twinClaim) {
	next := m.counterpart(c)
	m.drop(c)
	if next != nil && next.Token > c.Token && next.Secret == "" {
		next.Secret = c.Secret
	}
}

// part separates a claim from its session.
func (m *twin) part(c *twinClaim, end func(*twinClaim)) {
	if c.Flags.Has(Detached) && !c.Waiting {
		c.Session = 0
	} else {
		end(c)
	}
}

func (m *twin) drop(c *twinClaim) {
	m.uncache(c)
	m.claims = where(m.claims, func(d *twinClaim) bool { return d != c })
	for _, d := range m.live() {
		if d.Upgrades == c.Token || (d.Under != "" && d.Under == c.Secret) {
			m.revoke(d)
		}
	}
}

func (m *twin) revoke(c *twinClaim) {
	m.tell(c.Session, Result{ID: c.Request, Status: Lost})
	m.drop(c)
	if !c.Waiting {
		c.revokedIn, c.Session, c.Owner = m.open, 0, 0
		m.claims = append(m.claims, c)
	}
}

func (m *twin) expire(c *twinClaim) {
	if !c.Waiting {
		m.revoke(c)
		return
	}
	if m.mayYetHave(c) {
		for c.Deadline <= m.now {
			c.Deadline = c.Deadline.Add(recallPoll)
		}
		return
	}
	m.tell(c.Session, Result{ID: c.Request, Status: Busy, Timing: timing(c.Flags), Names: m.busyOfSeveral(c)})
	m.drop(c)
}

func (m *twin) breakHolds(name string, only Token) (broken []Token) {
	holders := m.holders(name)
	slices.SortFunc(holders, func(a, b *twinClaim) int { return cmp.Compare(a.Token, b.Token) })
	for _, c := range holders {
		if c.revokedIn == 0 && (only == 0 || only == c.Token) {
			broken = append(broken, c.Token)
			m.revoke(c)
		}
	}
	m.grantWaiters()
	return broken
}
