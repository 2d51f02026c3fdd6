package gossip

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-sockaddr"
	"github.com/hashicorp/memberlist"

	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// memberlist gives a node one IP address for a whole boot (hashicorp/memberlist#171).
// A node that advertises a DNS name may start before the name resolves, or while
// caches still have the address of its last run. So that IP address is only a first
// guess: every node keeps resolving the advertised names, and sends gossip to
// where they point now. Other connections resolve the name whenever they dial.

// resolved is the latest that DNS has said.
type resolved struct {
	members atomic.Pointer[map[string][]netip.Addr] // by gossip name
	own     atomic.Pointer[error]                   // why this node's name does not resolve; nil if it does
}

// Unresolved returns why this node's advertised name does not resolve, or nil.
func (g *Gossip) Unresolved() error {
	if err := g.resolved.own.Load(); err != nil {
		return *err
	}
	return nil
}

// lookupHost returns the IP addresses of a HOST:PORT, those of IPv4 first.
func (g *Gossip) lookupHost(addr string) ([]netip.Addr, error) {
	host, _, _ := net.SplitHostPort(addr)
	ctx, cancel := context.WithTimeout(g.ctx, resolveTimeout)
	defer cancel()
	ips, err := g.cfg.LookupIP(ctx, "ip", host)
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return ips, err
}

// resolveOwnName notes whether the advertised name resolves, and logs a change.
func (g *Gossip) resolveOwnName() []netip.Addr {
	ips, err := g.lookupHost(g.cfg.Network.Addr())
	switch {
	case err == nil && g.resolved.own.Swap(nil) != nil:
		g.cfg.Logger.Info("this node's advertised name resolves now", "address", g.cfg.Network.Addr(), "ip", ips[0])
	case err != nil && g.ctx.Err() == nil:
		g.resolved.own.Store(new(fmt.Errorf("its advertised name does not resolve: %w", err)))
		g.throttled.Warn("waiting for this node's advertised name to resolve", "address", g.cfg.Network.Addr(), "error", err)
	}
	return ips
}

// firstGuess returns the IP address under which memberlist knows this node.
func (g *Gossip) firstGuess() net.IP {
	if ips := g.resolveOwnName(); len(ips) > 0 {
		return ips[0].AsSlice()
	}
	if bound := g.cfg.Network.BoundAddr().AddrPort().Addr(); !bound.IsUnspecified() {
		return bound.Unmap().AsSlice()
	}
	private, _ := sockaddr.GetPrivateIP()
	if ip, err := netip.ParseAddr(private); err == nil {
		return ip.AsSlice()
	}
	return net.IP{127, 0, 0, 1}
}

// resolveMembers runs until the node stops.
func (g *Gossip) resolveMembers() {
	for {
		changed := g.changed.Next()
		g.mu.Lock()
		alive := maps.Clone(g.alive)
		g.mu.Unlock()

		var mu sync.Mutex
		var lookups sync.WaitGroup
		found := make(map[string][]netip.Addr)
		for name, p := range alive {
			if _, err := netip.ParseAddrPort(p.Addr); err == nil || p.ID == g.cfg.Network.Self().ID {
				continue
			}
			lookups.Go(func() {
				ips, err := g.lookupHost(p.Addr)
				if err != nil {
					ips = g.resolved.member(name) // DNS being down moves nobody
				}
				mu.Lock()
				defer mu.Unlock()
				found[name] = ips
			})
		}
		if g.resolved.own.Load() != nil {
			lookups.Go(func() { g.resolveOwnName() })
		}
		lookups.Wait()
		g.resolved.members.Store(&found)
		if !wait.Sleep(g.ctx, resolveEvery, changed) {
			return
		}
	}
}

func (r *resolved) member(name string) []netip.Addr {
	if members := r.members.Load(); members != nil {
		return (*members)[name]
	}
	return nil
}

// current returns where a member is now.
func (r *resolved) current(member memberlist.Address) string {
	ips := r.member(member.Name)
	guess, err := netip.ParseAddrPort(member.Addr)
	if err != nil || len(ips) == 0 || slices.Contains(ips, guess.Addr()) {
		return member.Addr
	}
	return netip.AddrPortFrom(ips[0], guess.Port()).String()
}
