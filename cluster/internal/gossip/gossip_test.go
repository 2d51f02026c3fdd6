package gossip

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// fakeDNS answers every name with one address, or with none.
type fakeDNS struct {
	ip atomic.Pointer[netip.Addr]
}

func (d *fakeDNS) point(ip string) { d.ip.Store(new(netip.MustParseAddr(ip))) }

func (d *fakeDNS) lookup(_ context.Context, _, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	if ip := d.ip.Load(); ip != nil {
		return []netip.Addr{*ip}, nil
	}
	return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
}

func start(t *testing.T, id identity.ID, network peernet.Config, dns *fakeDNS) *Gossip {
	port := peernettest.Listen(t.Context(), t, identity.Peer{ID: id}, network)
	g, err := Start(t.Context(), Config{
		Network: port.Network, Book: port.Config.Book, Timeouts: port.Config.Timeouts,
		Members: func() []identity.ID { return nil }, LookupIP: dns.lookup, Logger: port.Config.Logger,
	})
	require.NoError(t, err)
	t.Cleanup(g.Close)
	port.Start()
	go g.Run()
	return g
}

// ping is a packet each way, and has no fallback.
func (g *Gossip) ping(other *Gossip) error {
	to := other.list.LocalNode()
	_, err := g.list.Ping(to.Name, &net.UDPAddr{IP: to.Addr, Port: int(to.Port)})
	return err
}

func TestANodeKnowsWhetherItsOwnNameResolves(t *testing.T) {
	t.Parallel()
	var dns fakeDNS
	g := start(t, "n1/x", peernet.Config{Advertise: "localhost"}, &dns)
	require.ErrorContains(t, g.Unresolved(), "does not resolve")
	dns.point("127.0.0.1")
	g.changed.Fire()
	testkit.Eventually(t, "it resolves", func() bool { return g.Unresolved() == nil })
}

func TestGossipFollowsANameThatWasStaleAtTheStart(t *testing.T) {
	t.Parallel()
	var dns fakeDNS
	dns.point("127.0.0.2") // where the node was before its restart
	moved, other := start(t, "n1/x", peernet.Config{Advertise: "localhost"}, &dns), start(t, "n2/x", peernet.Config{}, &dns)
	require.NoError(t, other.Join(moved.cfg.Network.BoundAddr().String()))
	require.True(t, other.IsAlive("n1/x"))
	require.Error(t, other.ping(moved))

	dns.point("127.0.0.1")
	other.changed.Fire()
	testkit.Eventually(t, "a ping is answered", func() bool { return other.ping(moved) == nil })
}

func TestSecuredGossipNeedsNoUDP(t *testing.T) {
	t.Parallel()
	guard, err := auth.NewNode(auth.Config{Token: "secret"})
	require.NoError(t, err)
	secured := peernet.Config{Guard: guard}
	n1, n2 := start(t, "n1/x", secured, new(fakeDNS)), start(t, "n2/x", secured, new(fakeDNS))
	testkit.Eventually(t, "a ping is answered", func() bool { return n1.ping(n2) == nil })
	require.ErrorIs(t, n2.cfg.Network.UDP().Close(), net.ErrClosed)
}

func FuzzPacket(f *testing.F) {
	f.Add([]byte("\x00\x02ab"))
	f.Add([]byte("\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if packet, err := readPacket(bytes.NewReader(data)); err == nil {
			require.NotEmpty(t, packet)
			require.Equal(t, data[2:2+int(data[0])<<8+int(data[1])], packet)
		}
	})
}
