package peernet

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// serving returns the port of a node that admits only its own incarnation's callers.
func serving(t *testing.T, id identity.ID, credentials auth.Config) *Network {
	guard, err := auth.NewNode(credentials)
	require.NoError(t, err)
	n, err := Listen(t.Context(), Config{
		Listen: "127.0.0.1:0", Guard: guard, Book: new(identity.Book), Timeouts: timing.New(0),
		Describe: func() identity.Peer { return identity.Peer{ID: id} }, Logger: hclog.NewNullLogger(),
	})
	require.NoError(t, err)
	t.Cleanup(n.Close)
	go n.Serve(func(hello Greeting) error {
		if hello.To != id {
			return fmt.Errorf("this is node %s", id)
		}
		return nil
	})
	return n
}

// answerTo sends bytes to a cluster port, and returns all that comes back.
func answerTo(t *testing.T, n *Network, data []byte) []byte {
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
	if testing.Short() {
		t.Skip("waits out a handshake's deadline")
	}
	n := serving(t, "n1/x", auth.Config{})
	for cause, data := range map[string][]byte{
		"speaks cluster protocol 1, not 2 to 3": Greeting{Lowest: 2, Highest: 3, To: "n1/x", Kind: Calls}.bytes(),
		"this is node n1/":                      Greeting{Lowest: 1, Highest: 9, To: "n2/x", Kind: Calls}.bytes(),
		"this is the cluster port":              []byte("GET / HTTP/1.1\r\n\r\n"),
	} {
		answer, err := readGreeting(bytes.NewReader(answerTo(t, n, data)))
		require.NoError(t, err)
		require.Contains(t, answer.Refusal, cause)
	}
	require.Empty(t, answerTo(t, n, []byte(magic)), "a greeting that stops short meets the deadline")
}

func TestASecuredNodeTellsAStrangerNothingOfItself(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("waits out a handshake's deadline")
	}
	n := serving(t, "n1/x", auth.Config{Token: "secret"})
	answer, err := readGreeting(bytes.NewReader(answerTo(t, n, Greeting{Lowest: 1, Highest: 1, Kind: Gossip}.bytes())))
	require.NoError(t, err)
	require.Contains(t, answer.Refusal, "speaks TLS")
	require.Zero(t, answer.From)
	require.Empty(t, answerTo(t, n, nil), "silence meets the deadline")

	plain := serving(t, "n2/x", auth.Config{})
	_, err = n.DialAddr(t.Context(), plain.Addr(), Greeting{Kind: Gossip})
	require.ErrorContains(t, err, "answers in plain text")
}

func FuzzGreeting(f *testing.F) {
	f.Add(Greeting{Lowest: 1, Highest: 1, From: identity.Peer{ID: "n1/x", Addr: "a:1"}, To: "n2/y", Kind: Raft}.bytes())
	f.Add(Greeting{Refusal: strings.Repeat("<", 70000)}.bytes())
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
