package cluster

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
)

// answerTo sends bytes to a cluster port, and returns all that comes back.
func answerTo(t *testing.T, n testNode, data []byte) []byte {
	t.Helper()
	conn, err := net.Dial("tcp", n.Addr())
	require.NoError(t, err)
	defer func() { _ = conn.Close() }()
	require.NoError(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	_, err = conn.Write(data)
	require.NoError(t, err)
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)
	return answer
}

func TestABadGreetingIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	n := startNode(t, Config{ID: "n1"})
	for cause, data := range map[string][]byte{
		"speaks cluster protocol 1, not 2 to 3": greeting{Lowest: 2, Highest: 3, To: n.id, Kind: linkCalls}.bytes(),
		"this is node n1/":                      greeting{Lowest: 1, Highest: 9, To: "n2/x", Kind: linkCalls}.bytes(),
		"this is the cluster port":              []byte("GET / HTTP/1.1\r\n\r\n"),
	} {
		answer, err := readGreeting(bytes.NewReader(answerTo(t, n, data)))
		require.NoError(t, err)
		require.Contains(t, answer.Refusal, cause)
	}
	require.Empty(t, answerTo(t, n, []byte(linkMagic)), "a greeting that stops short meets the deadline")
}

func TestASecuredNodeTellsAStrangerNothingOfItself(t *testing.T) {
	t.Parallel()
	n := startNode(t, Config{ID: "n1", Auth: auth.Config{Token: "secret"}})
	answer, err := readGreeting(bytes.NewReader(answerTo(t, n, greeting{Lowest: 1, Highest: 1, Kind: linkGossip}.bytes())))
	require.NoError(t, err)
	require.Contains(t, answer.Refusal, "speaks TLS")
	require.Zero(t, answer.From)
	require.Empty(t, answerTo(t, n, nil), "silence meets the deadline")

	plain := startNode(t, Config{ID: "n2"})
	_, err = n.dial(context.Background(), plain.Addr(), greeting{Kind: linkGossip})
	require.ErrorContains(t, err, "answers in plain text")
}

func TestSecuredGossipNeedsNoUDP(t *testing.T) {
	t.Parallel()
	secret := auth.Config{Token: "secret"}
	n1 := startNode(t, Config{ID: "n1", Auth: secret, Expect: 3})
	n2 := startNode(t, Config{ID: "n2", Auth: secret, Expect: 3})
	to, err := net.ResolveUDPAddr("udp", n2.Addr())
	require.NoError(t, err)
	require.Eventually(t, func() bool { // Ping is a packet each way, and has no fallback
		_, err := n1.gossip.list.Ping(n2.gossip.list.LocalNode().Name, to)
		return err == nil
	}, 30*time.Second, 10*time.Millisecond)
	require.ErrorIs(t, n2.network.udp.Close(), net.ErrClosed)
}

func FuzzGreeting(f *testing.F) {
	f.Add(greeting{Lowest: 1, Highest: 1, From: peer{ID: "n1/x", Addr: "a:1"}, To: "n2/y", Kind: linkRaft}.bytes())
	f.Add(greeting{Refusal: strings.Repeat("<", 70000)}.bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := readGreeting(bytes.NewReader(data))
		if err != nil || len(data) > 8<<10 || len(g.Refusal) > maxRefusal { // escapes would outgrow the length field
			return
		}
		again, err := readGreeting(bytes.NewReader(g.bytes()))
		require.NoError(t, err)
		require.Equal(t, g, again)
	})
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
