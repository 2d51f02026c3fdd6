package peernet_test

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
)

// Each package tests its own methods against a plain peer, with the first release's names.

const (
	double  peernet.Method[int, int] = "Double"
	unknown peernet.Method[int, int] = "Unknown"
)

var errNegative = errors.New("it is negative")

func twice(n int) (int, error) {
	if n < 0 {
		return 0, errNegative
	}
	return 2 * n, nil
}

// startPeer runs node "b" at a new address, and tells the caller of it.
func startPeer(t *testing.T, caller peernettest.Port, answer func(int) (int, error)) (connections *atomic.Int32) {
	peer, connections := listen(t, "b/1"), new(atomic.Int32)
	double.Serve(peer.Network, answer)
	go peer.Serve(func(peernet.Greeting) error {
		connections.Add(1)
		return nil
	})
	caller.Config.Book.Learn(peer.Self())
	return connections
}

func TestAPeersOwnErrorIsFinalAndKeepsTheConnection(t *testing.T) {
	node := listen(t, "a/1")
	ask, askUnknown := double.Serve(node.Network, twice), unknown.Serve(node.Network, twice)
	var calls atomic.Int32
	connections := startPeer(t, node, func(n int) (int, error) {
		calls.Add(1)
		return twice(n)
	})

	_, err := askUnknown(t.Context(), "b/1", 1)
	require.True(t, peernet.Answered(err), "%v", err)
	_, err = ask(t.Context(), "b/1", -1)
	require.True(t, peernet.Answered(err))
	require.EqualError(t, err, errNegative.Error())
	reply, err := ask(t.Context(), "b/1", 21)
	require.NoError(t, err)
	require.Equal(t, 42, reply)
	require.EqualValues(t, 2, calls.Load())
	require.EqualValues(t, 1, connections.Load())
}

func TestACallIsRepeatedIfItsKeptConnectionHasDied(t *testing.T) {
	node := listen(t, "a/1")
	ask := double.Serve(node.Network, twice)
	for _, boot := range []string{"first", "second"} {
		t.Run(boot, func(t *testing.T) { // the peer stops with it
			startPeer(t, node, twice)
			reply, err := ask(t.Context(), "b/1", 21)
			require.NoError(t, err)
			require.Equal(t, 42, reply)
		})
	}
}

func TestACallIsNotRepeatedOnANewConnection(t *testing.T) {
	node, peer := listen(t, "a/1"), listen(t, "b/1")
	var connections atomic.Int32
	peer.Handle(peernet.Calls, func(conn net.Conn, _ identity.Peer) {
		connections.Add(1)
		_ = conn.Close()
	})
	peer.Start()
	node.Config.Book.Learn(peer.Self())

	_, err := double.Serve(node.Network, twice)(t.Context(), "b/1", 1)
	require.Error(t, err)
	require.False(t, peernet.Answered(err))
	require.EqualValues(t, 1, connections.Load())
}

func TestACallThatIsGivenUpEndsAtOnceAndTheNextDialsAfresh(t *testing.T) {
	node := listen(t, "a/1")
	ask := double.Serve(node.Network, twice)
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	connections := startPeer(t, node, func(n int) (int, error) {
		if n == 0 {
			giveUp()
			<-t.Context().Done()
		}
		return twice(n)
	})

	_, err := ask(ctx, "b/1", 0)
	require.ErrorIs(t, err, context.Canceled)
	_, err = ask(t.Context(), "b/1", 1)
	require.NoError(t, err)
	require.EqualValues(t, 2, connections.Load())
}

type plainService struct{}

func (plainService) Double(n int, reply *int) (err error) {
	*reply, err = twice(n)
	return err
}

func TestCallsArePlainNetRPCInBothDirections(t *testing.T) {
	node := listen(t, "a/1")
	ask, askUnknown := double.Serve(node.Network, twice), unknown.Serve(node.Network, twice)
	node.Start()
	plain := node.PlainPeer(t, "b/1", plainService{})

	var reply int
	require.True(t, peernet.Answered(plain.Call("Node.Later", "its argument is skipped", &reply)))
	require.EqualError(t, plain.Call("Node.Double", -1, &reply), errNegative.Error())
	require.NoError(t, plain.Call("Node.Double", 21, &reply))
	require.Equal(t, 42, reply)

	_, err := askUnknown(t.Context(), "b/1", 1)
	require.True(t, peernet.Answered(err), "%v", err)
	reply, err = ask(t.Context(), "b/1", 4)
	require.NoError(t, err)
	require.Equal(t, 8, reply)
}

func TestTheKindsOfConnectionKeepTheirNamesOnTheWire(t *testing.T) {
	require.Equal(t, []peernet.Kind{"raft", "gossip", "packets", "beats", "calls"},
		[]peernet.Kind{peernet.Raft, peernet.Gossip, peernet.Packets, peernet.Pings, peernet.Calls})
}

func listen(t *testing.T, id identity.ID) peernettest.Port {
	return peernettest.Listen(t.Context(), t, identity.Peer{ID: id}, peernet.Config{})
}
