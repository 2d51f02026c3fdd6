package proxy

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

const ioTimeout = 30 * time.Second

var a, b = []string{"a"}, []string{"b"}

func network(t *testing.T) *Network {
	t.Parallel()
	n := New()
	t.Cleanup(n.Close)
	return n
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// connect returns both ends of a stream from a to b.
func connect(t *testing.T, n *Network) (near, far net.Conn) {
	front, back := must(net.Listen("tcp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0"))
	n.ServeTCP(front, "b", back.Addr().String(), func(_, _ netip.AddrPort) (string, error) { return "a", nil })
	near = must(net.Dial("tcp", front.Addr().String()))
	far = must(back.Accept())
	for _, conn := range []net.Conn{near, far} {
		_ = conn.SetDeadline(time.Now().Add(ioTimeout))
	}
	t.Cleanup(func() { _, _, _ = near.Close(), far.Close(), back.Close() })
	return near, far
}

func send(conn net.Conn, text string) { must(conn.Write([]byte(text))) }

func expect(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	got := make([]byte, len(text))
	must(io.ReadFull(conn, got))
	require.Equal(t, text, string(got))
}

func awaitHit(t *testing.T, i *Imposition) {
	testkit.Eventually(t, "the rule has hit", func() bool { return i.hits.Load() > 0 })
}

func TestCutHoldsOneDirectionUntilLifted(t *testing.T) {
	n := network(t)
	near, far := connect(t, n)
	cut := n.Impose(Rule{From: a, To: b, Effect: Cut})
	send(near, "request")
	awaitHit(t, cut)
	send(far, "notice")
	expect(t, near, "notice")
	cut.Lift()
	expect(t, far, "request")
}

func TestResetLosesWhatWasHeld(t *testing.T) {
	n := network(t)
	near, far := connect(t, n)
	cut := n.Impose(Rule{From: a, To: b, Effect: Cut})
	send(near, "request")
	awaitHit(t, cut)
	n.Reset("a")
	cut.Lift()
	require.Empty(t, must(io.ReadAll(far)))
}

func TestDroppedReplyFollowsADeliveredRequest(t *testing.T) {
	n := network(t)
	near, far := connect(t, n)
	n.Impose(Between(a, b, DropReplies, 0)...)
	send(near, "request")
	expect(t, far, "request")
	send(far, "reply")
	require.Empty(t, must(io.ReadAll(near)))
}

func TestDelayKeepsOrder(t *testing.T) {
	n := network(t)
	near, far := connect(t, n)
	slow, began := n.Impose(Rule{From: a, To: b, Effect: Delay, Delay: 100 * time.Millisecond}), time.Now()
	send(near, "first ")
	awaitHit(t, slow)
	slow.Lift()
	send(near, "second")
	expect(t, far, "first second")
	require.GreaterOrEqual(t, time.Since(began), 50*time.Millisecond)
}

func TestDistanceDelaysEveryoneBothWays(t *testing.T) {
	n := network(t)
	near, far := connect(t, n)
	n.Impose(Rule{Effect: Distance, Delay: 30 * time.Millisecond})
	began := time.Now()
	send(near, "request")
	expect(t, far, "request")
	send(far, "reply")
	expect(t, near, "reply")
	require.GreaterOrEqual(t, time.Since(began), 60*time.Millisecond)
}

func TestStreamsShareANarrowLink(t *testing.T) {
	n := network(t)
	near1, far1 := connect(t, n)
	near2, far2 := connect(t, n)
	n.Impose(Rule{From: a, To: b, Effect: Narrow, Rate: 100_000})
	began, text := time.Now(), strings.Repeat("x", 5000)
	send(near1, text)
	send(near2, text)
	expect(t, far1, text)
	expect(t, far2, text)
	require.GreaterOrEqual(t, time.Since(began), 100*time.Millisecond)
}

func TestDatagramsAreLostAcrossACutAndComeFromTheSendersProxy(t *testing.T) {
	n := network(t)
	open := func(name string) (own net.PacketConn, proxy net.Addr) {
		own, front := must(net.ListenPacket("udp", "127.0.0.1:0")), must(net.ListenPacket("udp", "127.0.0.1:0"))
		t.Cleanup(func() { _ = own.Close() })
		n.ServeUDP(front, name, own.LocalAddr())
		return own, front.LocalAddr()
	}
	sender, senderProxy := open("a")
	receiver, receiverProxy := open("b")
	cut := n.Impose(Rule{From: a, To: b, Effect: Cut})
	must(sender.WriteTo([]byte("lost"), receiverProxy))
	awaitHit(t, cut)
	cut.Lift()
	must(sender.WriteTo([]byte("kept"), receiverProxy))
	got := make([]byte, 4)
	_ = receiver.SetDeadline(time.Now().Add(ioTimeout))
	_, from, err := receiver.ReadFrom(got)
	require.NoError(t, err)
	require.Equal(t, "kept", string(got))
	require.Equal(t, senderProxy.String(), from.String())
}
