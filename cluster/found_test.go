package cluster

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestANodeThatIsCalledByItsOldIDFoundsNothing(t *testing.T) {
	n, err := Start(Config{ID: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Expect: 2})
	require.NoError(t, err)
	defer func() { require.NoError(t, n.Close()) }()
	leader, err := Start(Config{ID: "n2", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Expect: 3})
	require.NoError(t, err)
	defer func() { require.NoError(t, leader.Close()) }()
	require.NoError(t, leader.adoptCluster("running", nil))

	_, err = leader.dial(t.Context(), n.Addr(), greeting{To: "n7/old", Kind: linkRaft})
	require.Error(t, err)
	require.NoError(t, n.pledgeTo(n.id), "it has only taken over another node's address")

	_, err = leader.dial(t.Context(), n.Addr(), greeting{To: "n1/old", Kind: linkRaft})
	require.Error(t, err)
	require.ErrorContains(t, n.pledgeTo(n.id), "has lost its data")
	require.ErrorContains(t, n.tryToFound(), "cluster running has a member of this name")
	require.Contains(t, n.gossip.members(), leader.id, "it has not asked to join")
}

func TestAWipedFirstNodeStopsWhenItsOldClusterCalls(t *testing.T) {
	t.Parallel()
	n := startNode(t, Config{ID: "n1"})
	eventually(t, "it has founded a cluster", func() bool { return n.commit(t.Context()) == nil })
	caller := startNode(t, Config{ID: "n2", Expect: 3})
	require.NoError(t, caller.adoptCluster("old", nil))

	_, err := caller.dial(t.Context(), n.Addr(), greeting{To: "n1/old", Kind: linkRaft})
	require.Error(t, err)
	require.ErrorContains(t, n.Err(), "--join "+caller.Addr())
	require.NoError(t, n.Close())
	_, err = Start(n.cfg)
	require.ErrorContains(t, err, "a member of cluster old", "a restart would grant again")

	// A recovered cluster is meant to replace the old one, whose nodes may still call.
	_, err = Recover(Rescue{DataDir: n.cfg.DataDir})
	require.NoError(t, err)
	n = startNode(t, n.cfg)
	_, err = caller.dial(t.Context(), n.Addr(), greeting{To: "n1/old", Kind: linkRaft})
	require.Error(t, err)
	require.NoError(t, n.Err())
}
