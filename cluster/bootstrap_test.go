package cluster

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// oldLeader returns the port of a node of cluster "old", which has no part in the test but to dial.
func oldLeader(t *testing.T) peernettest.Port {
	return peernettest.Listen(t.Context(), t, identity.Peer{ID: "n2/x", Cluster: "old"}, peernet.Config{})
}

func dialAs(t *testing.T, from peernettest.Port, to testNode, id identity.ID) {
	_, err := from.DialAddr(t.Context(), to.Addr(), peernet.Greeting{To: id, Kind: peernet.Raft})
	require.Error(t, err)
}

func TestAWipedFirstNodeStopsWhenItsOldClusterCalls(t *testing.T) {
	t.Parallel()
	n, caller := startNode(t, Config{ID: "n1"}), oldLeader(t)
	n.awaitReady(t)
	dialAs(t, caller, n, "n7/old")
	require.NoError(t, n.Err(), "it has only taken over another node's address")

	dialAs(t, caller, n, "n1/old")
	require.ErrorContains(t, n.Err(), "--join "+caller.Addr())
	require.NoError(t, n.Close())
	_, err := Start(n.cfg)
	require.ErrorContains(t, err, "a member of cluster old", "a restart would grant again")

	// A recovered cluster is meant to replace the old one, whose nodes may still call.
	_, err = Recover(Rescue{DataDir: n.cfg.DataDir})
	require.NoError(t, err)
	n = startNode(t, n.cfg)
	dialAs(t, caller, n, "n1/old")
	require.NoError(t, n.Err())
}

func TestAWipedNodeRejoinsThoughItWasToldToStartAlone(t *testing.T) {
	t.Parallel()
	leader, wiped, _ := startCluster(t)
	old := wiped.id
	require.NoError(t, wiped.Close())
	n := startNode(t, Config{ID: wiped.cfg.ID, Expect: 2}) // it knows of no other node
	_, err := leader.network.DialAddr(t.Context(), n.Addr(), peernet.Greeting{To: old, Kind: peernet.Raft})
	require.Error(t, err)
	testkit.Eventually(t, "it has taken its old self's place", func() bool {
		members := leader.raft.Members()
		return slices.Contains(members.Voters(), n.id) && !members.Has(old)
	})
}

func TestNodesThatHaveJustJoinedFindEachOtherWithoutTheirSeed(t *testing.T) {
	t.Parallel()
	seed := startNode(t, Config{ID: "n1"})
	seed.awaitReady(t)
	var joined []testNode
	for _, id := range []string{"n2", "n3"} {
		n := startNode(t, Config{ID: id, Listen: testkit.FreeAddr(t), Join: []string{seed.Addr()}})
		testkit.Eventually(t, id+" votes", func() bool { return n.self.Get().Admitted })
		joined = append(joined, n)
	}
	for _, n := range append(joined, seed) {
		require.NoError(t, n.Close())
	}
	startNode(t, joined[0].cfg)
	startNode(t, joined[1].cfg).awaitReady(t)
}

func TestANodeWaitsForItsOwnName(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	var lookups atomic.Int32
	n := startNode(t, Config{ID: "n1", Advertise: "localhost", lookupIP: func(context.Context, string, string) ([]netip.Addr, error) {
		if lookups.Add(1) <= 3 {
			return nil, errors.New("no such host")
		}
		return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
	}})
	n.awaitReady(t)
	require.Greater(t, lookups.Load(), int32(3), "it bootstrapped under a name that did not resolve")
}

var errCrash = errors.New("the node crashes here")

func TestANodeLeadsAfterACrashAtAnyWriteOfItsFirstStart(t *testing.T) {
	t.Parallel()
	for write := range 7 { // up to its first batch
		t.Run(fmt.Sprint(write), func(t *testing.T) {
			t.Parallel()
			var disk testkit.Disk
			disk.FailAt(write+1, errCrash)
			cfg := Config{ID: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Faults: Faults{BeforeWrite: disk.BeforeWrite}}
			n, err := Start(cfg)
			if err == nil {
				testkit.Eventually(t, "it has crashed", func() bool { return n.Err() != nil })
				err = n.Err()
				require.NoError(t, n.Close())
			}
			require.ErrorIs(t, err, errCrash)

			startNode(t, cfg).awaitReady(t)
		})
	}
}

func TestALearnerIsReadyOnlyOnceItHasHadAVote(t *testing.T) {
	t.Parallel()
	leader, _, n := startCluster(t)
	require.NoError(t, leader.DemoteMember(t.Context(), n.cfg.ID))
	require.Zero(t, n.Readiness(t.Context(), 0), "an operator has taken its vote")

	// It asks to join, and the leader does not hear of that.
	require.NoError(t, n.self.Update(func(r *identity.Record) { r.Admitted = false }))
	require.Contains(t, n.Readiness(t.Context(), 0).Problem, "waits for its vote")
	n.gossip.Announce()
	testkit.Eventually(t, "it is ready", func() bool { return n.Readiness(t.Context(), 0) == Readiness{} })
	require.Contains(t, leader.raft.Members().Voters(), n.id)
}
