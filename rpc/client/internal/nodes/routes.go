package nodes

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// routes is what the client has learned of how to reach each address. It decides
// when a relay is worth its cost, which is one more handshake. A fleet that can
// reach its nodes must not pay that whenever one of them dies or is busy.
type routes struct {
	mu     sync.Mutex
	byAddr map[string]*route
}

type route struct {
	reach    reach
	aliasOf  string    // the address of the member that last answered here, if that is another
	noRelay  bool      // the node that last answered here does not relay
	failing  time.Time // since when direct dials have failed; zero after a success
	named    time.Time // when a node last said that its leader is here
	relayErr time.Time // when a relay through here last failed
}

// reach is how a member last answered at its own address.
type reach uint8

const (
	notReached reach = iota
	reachedDirectly
	reachedByRelay
)

func (r *routes) at(addr string) *route {
	if r.byAddr == nil {
		r.byAddr = make(map[string]*route)
	}
	if r.byAddr[addr] == nil {
		r.byAddr[addr] = new(route)
	}
	return r.byAddr[addr]
}

func (r *routes) get(addr string) route {
	r.mu.Lock()
	defer r.mu.Unlock()
	return *r.at(addr)
}

func (r *routes) update(addr string, change func(*route)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(r.at(addr))
}

// isAlias reports whether the node that sent w goes by another address than
// addr, so that a second connection to addr might lead to another node.
func isAlias(addr string, w control.Welcome) bool {
	return w.Addr != "" && w.Addr != addr && len(w.Servers) > 1
}

// answered records the greeting on a direct connection.
func (r *routes) answered(addr string, w control.Welcome) {
	r.update(addr, func(at *route) {
		at.aliasOf, at.noRelay, at.failing = "", w.Addr == "", time.Time{}
		if isAlias(addr, w) {
			at.aliasOf = w.Addr
		} else if slices.Contains(w.Servers, addr) {
			at.reach = reachedDirectly
		}
	})
}

func (r *routes) failed(addr string, dialled time.Time) {
	r.update(addr, func(at *route) { at.failing = cmp.Or(at.failing, dialled) })
}

func (r *routes) namedLeader(addr string) {
	r.update(addr, func(at *route) { at.named = time.Now() })
}

// indirect reports whether the client needs relays for some of the members, or may for all.
func (r *routes) indirect(members []string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	some := func(how reach) bool {
		return slices.ContainsFunc(members, func(addr string) bool { return r.at(addr).reach == how })
	}
	return some(reachedByRelay) || !some(reachedDirectly)
}

// directDial is how far a direct dial has come.
type directDial struct {
	began             time.Time
	connected, failed bool
}

// shouldRelay reports whether to try a relay to addr beside a direct dial.
func (p *Pool) shouldRelay(addr string, d directDial) bool {
	at, age := p.routes.get(addr), time.Since(d.began)
	named, blocked := time.Since(at.named) < leaderHintLife, d.failed || (!d.connected && age >= connectWait)
	silent := age >= handshakeTimeout
	if addr == p.cfg.ReadFrom { // a read has one try, no longer than that
		silent = age >= handshakeTimeout/2
	}
	switch {
	case at.reach == reachedByRelay:
		return true
	case at.reach == reachedDirectly && at.aliasOf == "":
		return blocked && named && at.named.Sub(cmp.Or(at.failing, d.began)) >= brokenRouteAfter
	case !blocked && !silent && at.failing.IsZero():
		return false
	case named, addr == p.cfg.ReadFrom:
		return true
	}
	relays := func(via string) bool { return !p.routes.get(via).noRelay }
	return p.routes.indirect(p.dir.memberAddrs()) && slices.ContainsFunc(p.relayAddrs(addr), relays)
}

// relayAddrs returns the addresses through which a member may be reached, best first.
func (p *Pool) relayAddrs(member string) []string {
	addrs, r := p.dir.all(), &p.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	addrs = slices.DeleteFunc(addrs, func(addr string) bool {
		at := r.at(addr)
		if at.aliasOf != "" {
			return false
		}
		usable := at.reach == reachedDirectly || (at.reach == notReached && slices.Contains(p.cfg.Seeds, addr))
		return addr == member || !usable
	})
	rank := func(addr string) int {
		switch at := r.at(addr); {
		case at.noRelay, !at.failing.IsZero(), time.Since(at.relayErr) < maxRedial:
			return 3
		case at.aliasOf == member: // there may be no hop at all
			return 0
		case at.aliasOf != "", at.reach == reachedDirectly:
			return 1
		default:
			return 2
		}
	}
	slices.SortStableFunc(addrs, func(a, b string) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), r.at(a).relayErr.Compare(r.at(b).relayErr))
	})
	return addrs
}
