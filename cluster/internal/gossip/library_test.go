package gossip

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/stretchr/testify/require"
)

// The TestLibrary tests run memberlist with none of this package's work-arounds. If
// one fails after an upgrade, its message names the code that can go, or must change.

// barePool is a network in memory, which a test can cut.
type barePool struct {
	memberlist.MockNetwork
	cut     atomic.Bool
	lookups atomic.Int32 // of a node's own address
}

// start runs a member at a new address.
func (p *barePool) start(t *testing.T, name string, d memberlist.Delegate) *memberlist.Memberlist {
	cfg := memberlist.DefaultLANConfig()
	cfg.Name, cfg.Delegate, cfg.LogOutput, cfg.Transport = name, d, io.Discard, bareTransport{p.NewTransport(name), p}
	list, err := memberlist.Create(cfg)
	require.NoError(t, err)
	t.Cleanup(func() {
		p.cut.Store(true)
		synctest.Wait()
		require.NoError(t, list.Shutdown())
		time.Sleep(time.Minute) // for its probes to end
	})
	return list
}

var errCut = errors.New("the network is cut")

type bareTransport struct {
	memberlist.Transport
	pool *barePool
}

func (t bareTransport) FinalAdvertiseAddr(host string, port int) (net.IP, int, error) {
	t.pool.lookups.Add(1)
	return t.Transport.FinalAdvertiseAddr(host, port)
}

func (t bareTransport) WriteTo(packet []byte, addr string) (time.Time, error) {
	if !t.pool.cut.Load() {
		go func() { _, _ = t.Transport.WriteTo(packet, addr) }() // the mock waits for the receiver
	}
	return time.Now(), nil
}

func (t bareTransport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	if t.pool.cut.Load() {
		return nil, errCut
	}
	return t.Transport.DialTimeout(addr, timeout)
}

func bareJoin(t *testing.T, from, to *memberlist.Memberlist) {
	_, err := from.Join([]string{to.LocalNode().Address()})
	require.NoError(t, err)
	synctest.Wait()
}

func TestLibraryIgnoresAKnownNameAtANewAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool barePool
		a, before, after := pool.start(t, "a", nil), pool.start(t, "b", nil), pool.start(t, "b", nil)
		bareJoin(t, before, a)
		bareJoin(t, after, a)
		var addrs []string
		for _, member := range a.Members() {
			addrs = append(addrs, member.Address())
		}
		require.ElementsMatch(t, []string{a.LocalNode().Address(), before.LocalNode().Address()}, addrs,
			"a member can now move: Start need not give each boot its own name")
	})
}

func TestLibraryNeverMergesHalvesThatHaveGivenEachOtherUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool barePool
		a, b := pool.start(t, "a", nil), pool.start(t, "b", nil)
		bareJoin(t, a, b)
		pool.cut.Store(true)
		time.Sleep(2 * time.Minute)
		_, err := a.Join([]string{b.LocalNode().Address()})
		require.ErrorContains(t, errors.Unwrap(err), errCut.Error(), "Gossip.Join must find the cause otherwise")

		pool.cut.Store(false)
		time.Sleep(5 * time.Minute)
		require.Equal(t, 1, a.NumMembers(), "halves now merge by themselves: rejoin is needed only for seeds")
	})
}

// sizedMeta is a delegate whose metadata has a given size.
type sizedMeta struct {
	delegate
	size int
}

func (m *sizedMeta) NodeMeta(int) []byte { return make([]byte, m.size) }

func TestLibraryPanicsOnLongMetadata(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		meta := &sizedMeta{size: memberlist.MetaMaxSize}
		list := new(barePool).start(t, "a", meta)
		meta.size++
		require.Panics(t, func() { _ = list.UpdateNode(announceWait) }, "it is now an error: checkSize may go")
	})
}

func TestLibraryAsksForItsOwnAddressOnlyAsItStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool barePool
		list := pool.start(t, "a", nil)
		pool.lookups.Store(0)
		require.NoError(t, list.UpdateNode(announceWait))
		time.Sleep(time.Minute)
		require.Zero(t, pool.lookups.Load(), "a member's address can now change: resolve.go may go")
	})
}
