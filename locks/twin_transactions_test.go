package locks

import (
	"slices"
	"time"
)

func (m *twin) unownedOn(name string) *twinClaim {
	return m.claimWhere(func(c *twinClaim) bool { return c.Unowned() && c.names[0] == name })
}

func (m *twin) occupancy(name string) Occupancy {
	if c := m.unownedOn(name); c != nil {
		return Occupancy{HeldUnowned, c.Token, c.Deadline, c.Label}
	}
	if slices.ContainsFunc(m.on(name), func(c *twinClaim) bool { return c.revokedIn == 0 }) {
		return Occupancy{Use: Claimed}
	}
	return Occupancy{}
}

// onlyRevoked reports whether a name will be free once a revocation has committed.
func (m *twin) onlyRevoked(name string) bool {
	return m.occupancy(name).Use == Free && len(m.on(name)) > 0
}

func (m *twin) transact(req Request) Result {
	steps, _ := parseSteps(req.Data, len(req.Names))
	status, claims, added := OK, 0, 0
	for _, c := range m.claims {
		claims += len(c.names)
	}
	for i, step := range steps {
		found := m.occupancy(req.Names[i])
		found.Label = ""
		if found != step.Expect {
			status = Mismatch
		} else if found.Use == Free && step.Change == Grant {
			added++
		}
	}
	if status == OK && added > 0 && claims+added > m.limits.Claims {
		return Result{Status: Full}
	}
	seen := Observation{Time: m.now}
	for i, step := range steps {
		if status == OK {
			m.takeStep(req.Names[i], step)
		}
		found := m.occupancy(req.Names[i])
		if status == OK || found.Token == step.Expect.Token {
			found.Label = ""
		}
		seen.Names = append(seen.Names, found)
	}
	return Result{Status: status, Data: seen.encode()}
}

func (m *twin) takeStep(name string, step Step) {
	switch old := m.unownedOn(name); step.Change {
	case Unchanged:
	case Remove:
		m.revoke(old)
	case SetTTL:
		old.TTL, old.Deadline = step.TTL, m.after(step.TTL)
	default:
		c := &twinClaim{names: []string{name}}
		c.Flags, c.Keys, c.TTL, c.Label = unowned, 1, step.TTL, step.Label
		m.claims = append(m.claims, c)
		m.grant(c)
		if step.Change == GrantKeepingDeadline {
			c.TTL, c.Deadline = old.TTL, old.Deadline
		}
		if old != nil {
			m.drop(old)
		}
	}
}

// transactionRequest usually expects what is there.
func (w *world) transactionRequest(req *Request) {
	req.Op = OpTransact
	for w.sometimes("several", 40) {
		if name := pick(w, w.names...); !slices.Contains(req.Names, name) {
			req.Names = append(req.Names, name)
		}
	}
	var steps []Step
	for i, name := range req.Names {
		if w.IntN(8) == 0 {
			name = pick(w, w.names...)
		}
		step := Step{Expect: w.twin.occupancy(name), Label: pick(w, "", "label")}
		if w.IntN(4) > 0 {
			step.TTL = w.span() + time.Duration(i)*time.Millisecond
		}
		switch step.Expect.Use {
		case Free:
			step.Change = pick(w, Unchanged, Grant, Grant)
		case HeldUnowned:
			step.Change = pick(w, Unchanged, Grant, GrantKeepingDeadline, SetTTL, Remove, Remove)
		case Claimed:
		}
		steps = append(steps, step)
	}
	req.Data = EncodeSteps(steps)
}
