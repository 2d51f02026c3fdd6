package peernet_test

import (
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// keepSparesTo has a node keep spares to a peer, whose ends of the connections for calls it returns.
func keepSparesTo(t *testing.T) (caller, peer peernettest.Port, accepted chan net.Conn) {
	caller, peer, accepted = listen(t, "a/1"), listen(t, "b/1"), make(chan net.Conn)
	peer.Handle(peernet.Calls, peer.Enqueue(accepted))
	peer.Start()
	caller.Config.Book.Learn(peer.Self())
	go caller.KeepSpares(func() []identity.ID { return []identity.ID{"a/1", "b/1"} })
	return caller, peer, accepted
}

func requireSpareLeadsTo(t *testing.T, caller peernettest.Port, far net.Conn) {
	var near net.Conn
	testkit.Eventually(t, "there is a spare", func() bool {
		near = caller.TakeSpare("b/1", peernet.Calls)
		return near != nil
	})
	_, err := far.Write([]byte{7})
	require.NoError(t, err)
	got := make([]byte, 1)
	_, err = io.ReadFull(near, got)
	require.NoError(t, err)
	require.Equal(t, []byte{7}, got)
}

func TestASpareIsReplacedWhenItIsTakenOrClosed(t *testing.T) {
	t.Parallel()
	caller, _, accepted := keepSparesTo(t)
	requireSpareLeadsTo(t, caller, <-accepted)
	require.NoError(t, (<-accepted).Close())
	requireSpareLeadsTo(t, caller, <-accepted)
}

func TestASpareFromBeforeAPeersRestartIsNotUsed(t *testing.T) {
	t.Parallel()
	caller, peer, accepted := keepSparesTo(t)
	<-accepted // it stays open, as after a power cut
	restarted := peer.Self()
	restarted.Boot++
	caller.Config.Book.Learn(restarted)
	require.Nil(t, caller.TakeSpare("b/1", peernet.Calls))
	requireSpareLeadsTo(t, caller, <-accepted)
}
