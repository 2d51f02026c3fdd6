package cluster

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// fakeDNS answers every name with one address, or with none.
type fakeDNS struct {
	ip      atomic.Pointer[netip.Addr]
	lookups atomic.Int32
}

func (d *fakeDNS) point(ip string) { d.ip.Store(new(netip.MustParseAddr(ip))) }

func (d *fakeDNS) lookup(_ context.Context, _, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	d.lookups.Add(1)
	if ip := d.ip.Load(); ip != nil {
		return []netip.Addr{*ip}, nil
	}
	return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
}

func TestANodeWaitsForItsOwnName(t *testing.T) {
	t.Parallel()
	var dns fakeDNS
	n := startNode(t, Config{ID: "n1", Advertise: "localhost", lookupIP: dns.lookup})
	eventually(t, "it has asked again", func() bool { return dns.lookups.Load() > 2 })
	require.ErrorContains(t, n.tryToFound(), "does not resolve")
	require.Empty(t, n.self.get().Cluster)

	dns.point("127.0.0.1")
	eventually(t, "it leads", func() bool { return n.Ready(t.Context()) == nil })
}

func TestGossipFollowsANameThatWasStaleAtTheStart(t *testing.T) {
	t.Parallel()
	var dns fakeDNS
	dns.point("127.0.0.2") // where the node was before its restart
	moved := startNode(t, Config{ID: "n1", Expect: 3, Advertise: "localhost", lookupIP: dns.lookup})
	other := startNode(t, Config{ID: "n2", Expect: 3, Join: []string{moved.network.tcp.Addr().String()}, lookupIP: dns.lookup})
	eventually(t, "they have met", func() bool { return other.gossip.isAlive(moved.id) })
	gossiped := moved.gossip.list.LocalNode()
	ping := func() error {
		_, err := other.gossip.list.Ping(gossiped.Name, &net.UDPAddr{IP: gossiped.Addr, Port: int(gossiped.Port)})
		return err
	}
	require.Error(t, ping())

	dns.point("127.0.0.1")
	eventually(t, "a ping is answered", func() bool { return ping() == nil })
}
