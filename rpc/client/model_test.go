package client_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/quorlock/quorlock/rpc/client"
)

// nobody is the client of a detached hold that has left its session.
const nobody = -1

// errWouldWait is the model's answer to an acquire that has joined a queue.
var errWouldWait = errors.New("would wait")

// terms is the options of an acquire.
type terms struct {
	names                []string
	shared, pass         bool
	limit, weight        int
	hours                int // its TTL; zero for none
	detached, fragile    bool
	secret, under, label string
	withValue, ifExists  bool
	fast, cached         bool
	owner                string
}

// claim is a hold or a place in a queue, by the id of the step that made it.
type claim struct {
	terms
	id, client int
	held       bool
	depth      int    // re-entries
	inherited  bool   // it was held before its acquire took it over
	value      string // as of the grant or the last re-entry that asked
}

// model is what the client's documentation says, for one caller at a time,
// with no sessions, handles, retries or clocks. It has no cache either: a hold
// that is idle in one must make no difference to any call.
type model struct {
	claims []claim // in order of arrival
	values map[string]string
	keys   map[[2]string]bool // the Once keys that have been used, with their names
	fates  map[int]error      // why each claim ended

	cancelled []int        // the acquires that the end of this step undoes
	unwritten map[int]bool // the clients whose Close must report a lost write
}

func newModel() *model {
	return &model{values: map[string]string{}, keys: map[[2]string]bool{}, fates: map[int]error{}, unwritten: map[int]bool{}}
}

func (m *model) clone() *model {
	return &model{
		slices.Clone(m.claims), maps.Clone(m.values), maps.Clone(m.keys), maps.Clone(m.fates),
		slices.Clone(m.cancelled), maps.Clone(m.unwritten),
	}
}

func (m *model) find(match func(claim) bool) *claim {
	if i := slices.IndexFunc(m.claims, match); i >= 0 {
		return &m.claims[i]
	}
	return nil
}

func (m *model) get(id int) *claim { return m.find(func(c claim) bool { return c.id == id }) }

func (m *model) withSecret(secret string) *claim {
	return m.find(func(c claim) bool { return secret != "" && c.secret == secret })
}

func (m *model) on(name string) []claim {
	return slices.DeleteFunc(slices.Clone(m.claims), func(c claim) bool { return !slices.Contains(c.names, name) })
}

func (t terms) compound() bool { return len(t.names) > 1 || t.limit > 0 }

func (t terms) misuse() bool {
	return (t.limit > 0 && t.shared) || t.weight > t.limit || (len(t.names) > 1 && (t.withValue || t.ifExists)) ||
		(t.detached && (t.fragile || t.owner != "" || (t.hours == 0 && t.under == ""))) ||
		(t.cached && (len(t.names) > 1 || t.hours > 0 || t.detached || t.secret != "" || t.owner != ""))
}

// later returns the later of two deadlines in hours.
func later(a, b int) int {
	if a == 0 || b == 0 {
		return 0
	}
	return max(a, b)
}

// hoursOf returns a hold's deadline, with its parent's.
func (m *model) hoursOf(c claim) int {
	parent := m.withSecret(c.under)
	if parent == nil || (c.hours != 0 && c.hours < parent.hours) {
		return c.hours
	}
	return parent.hours
}

func (m *model) admissible(c claim) bool {
	for _, name := range c.names {
		permits, behind := max(c.weight, 1), true
		for _, d := range m.on(name) {
			switch {
			case d.id == c.id:
				behind = false
			case !d.held && behind && !c.pass, d.held && c.limit == 0 && (!c.shared || !d.shared):
				return false
			case d.held:
				permits += max(d.weight, 1)
			}
		}
		if c.limit > 0 && permits > c.limit {
			return false
		}
	}
	return true
}

// promote grants until nobody can be granted.
func (m *model) promote() {
	for {
		c := m.find(func(c claim) bool { return !c.held && m.admissible(c) })
		switch {
		case c == nil:
			return
		case c.ifExists && m.values[c.names[0]] == "":
			m.end(c.id, client.ErrNotFound)
		default:
			c.held, c.value = true, m.values[c.names[0]]
		}
	}
}

// end removes a claim, and those under it. The caller must promote.
func (m *model) end(id int, why error) {
	secret := m.get(id).secret
	m.fates[id] = why
	m.claims = slices.DeleteFunc(m.claims, func(c claim) bool { return c.id == id })
	for _, c := range slices.Clone(m.claims) {
		if secret != "" && c.under == secret {
			m.end(c.id, client.ErrLost)
		}
	}
}

// outer returns the claim that an acquire would re-enter.
func (m *model) outer(who int, t terms) *claim {
	return m.find(func(c claim) bool {
		return t.owner != "" && c.client == who && c.owner == t.owner && !c.compound() && !t.compound() &&
			c.names[0] == t.names[0] && c.shared == t.shared
	})
}

// acquire returns the id of the claim that the caller has, held or (with errWouldWait) queued.
func (m *model) acquire(id, who int, t terms, waits bool) (int, error) {
	if t.misuse() {
		return 0, client.ErrInvalid
	}
	if outer := m.outer(who, t); outer != nil {
		return outer.id, m.reenter(outer, t)
	}
	if old := m.withSecret(t.secret); old != nil {
		return id, m.takeOver(old, id, who, t, waits)
	}
	c, parent := claim{terms: t, id: id, client: who}, m.withSecret(t.under)
	for _, name := range t.names {
		if others := m.on(name); len(others) > 0 && others[0].limit != t.limit {
			return 0, client.ErrLimitMismatch
		}
	}
	switch {
	case t.ifExists && m.values[t.names[0]] == "":
		return 0, client.ErrNotFound
	case t.under != "" && (parent == nil || !parent.held || !parent.detached || parent.under != ""):
		return 0, client.ErrNotHeld
	case !waits && !m.admissible(c):
		return 0, client.ErrBusy
	}
	c.label = cmp.Or(c.label, c.owner)
	m.claims = append(m.claims, c)
	m.promote()
	if !m.get(id).held {
		return id, errWouldWait
	}
	return id, nil
}

func (m *model) reenter(c *claim, t terms) error {
	switch {
	case (t.secret != "" && t.secret != c.secret) || (t.fragile && !c.fragile):
		return client.ErrInvalid
	case !c.held:
		c.depth++
		return errWouldWait
	case t.ifExists && m.values[c.names[0]] == "":
		return client.ErrNotFound
	}
	c.depth, c.label = c.depth+1, cmp.Or(t.label, c.label)
	if t.hours > 0 {
		c.hours = later(c.hours, t.hours)
	}
	if t.withValue {
		c.value = m.values[c.names[0]]
	}
	return nil
}

func (m *model) takeOver(c *claim, id, who int, t terms, waits bool) error {
	sameNames := slices.Equal(slices.Sorted(slices.Values(c.names)), slices.Sorted(slices.Values(t.names)))
	switch {
	case !c.detached || !t.detached || !sameNames || c.shared != t.shared || c.limit != t.limit,
		max(c.weight, 1) != max(t.weight, 1), t.under != "" && t.under != c.under, !c.held && c.pass != t.pass:
		return client.ErrExists
	case t.ifExists && m.values[t.names[0]] == "":
		return client.ErrNotFound
	case !c.held && !waits:
		return client.ErrBusy
	}
	m.fates[c.id] = client.ErrLost
	c.id, c.client, c.inherited, c.label = id, who, c.held, cmp.Or(t.label, c.label)
	c.withValue, c.ifExists, c.value = t.withValue, t.ifExists, m.values[t.names[0]]
	if !c.held {
		c.hours = t.hours
		return errWouldWait
	}
	c.hours = later(c.hours, t.hours)
	return nil
}

// cancel undoes an acquire whose caller will not have its grant.
func (m *model) cancel(id int) {
	switch c := m.get(id); {
	case c == nil:
	case c.depth > 0:
		c.depth--
	case c.inherited:
		c.client = nobody
	default:
		m.end(id, client.ErrNotHeld)
	}
	m.promote()
}

// hold returns the claim behind a Hold, or else the error of a call on it.
func (m *model) hold(id int) (*claim, error) {
	if c := m.get(id); c != nil && c.client != nobody {
		return c, nil
	}
	return nil, m.fates[id]
}

func (m *model) unlock(id int) error {
	c, err := m.hold(id)
	switch {
	case err != nil:
		return err
	case c.depth > 0:
		c.depth--
	default:
		m.end(id, client.ErrNotHeld)
		m.promote()
	}
	return nil
}

// write is a change to a value. No data deletes it.
type write struct {
	data, key          string
	ifExists, ifAbsent bool
}

// store changes a value, unless the key has been used, or else there is an obstacle.
func (m *model) store(name string, w write, obstacle error) error {
	exists := m.values[name] != ""
	switch {
	case m.keys[[2]string{name, w.key}]:
		return nil
	case obstacle != nil:
		return obstacle
	case !exists && (w.ifExists || w.data == ""):
		return client.ErrNotFound
	case exists && w.ifAbsent:
		return client.ErrExists
	}
	m.values[name], m.keys[[2]string{name, w.key}] = w.data, w.key != ""
	return nil
}

// convert upgrades or downgrades a hold, for a caller that waits only briefly.
func (m *model) convert(id, newID int, change terms) error {
	if c := m.get(id); c != nil && (c.compound() || c.detached) { // even if the hold has ended
		return client.ErrInvalid
	}
	c, err := m.hold(id)
	switch {
	case err != nil:
		return err
	case c.depth > 0 || c.shared == change.shared:
		return client.ErrInvalid
	case !change.shared && slices.ContainsFunc(m.on(c.names[0]), func(d claim) bool { return d.held && d.id != id }):
		return client.ErrBusy
	}
	m.fates[id] = client.ErrNotHeld
	c.id, c.shared, c.pass, c.value = newID, change.shared, false, m.values[c.names[0]]
	c.label, c.hours = cmp.Or(change.label, c.label), cmp.Or(change.hours, c.hours)
	m.promote()
	return nil
}

// endSession ends a client's claims, except its detached holds.
func (m *model) endSession(who int, why error) {
	for _, c := range slices.Clone(m.claims) {
		switch {
		case c.client != who:
		case c.detached && c.held:
			m.get(c.id).client, m.fates[c.id] = nobody, why
		default:
			m.end(c.id, why)
		}
	}
	m.promote()
}

// describe lists a name's value, holders and queue, in the form of [world.inspect].
func (m *model) describe(name string) string {
	var holders, waiters []string
	for _, c := range m.on(name) {
		if c.held {
			holders = append(holders, describeClaim(c.client, c.shared, c.detached, c.label, c.hours))
		} else {
			waiters = append(waiters, describeClaim(c.client, c.shared, c.detached, c.label, 0))
		}
	}
	return describeName(m.values[name], holders, waiters)
}

func describeClaim(who int, shared, detached bool, label string, hours int) string {
	return fmt.Sprintf("{client %d shared %t detached %t label %q %dh}", who, shared, detached, label, hours)
}

func describeName(value string, holders, waiters []string) string {
	return fmt.Sprintf("value %q, held by %v, queue %v", value, slices.Sorted(slices.Values(holders)), waiters)
}
