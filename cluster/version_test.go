package cluster

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

func TestAnAdditionIsUsedOnlyWhileEveryMemberUnderstandsIt(t *testing.T) {
	t.Parallel()
	leader, _, second := startCluster(t)
	require.True(t, leader.understood(identity.OwnLevel))
	require.False(t, leader.understood(identity.OwnLevel+1))
	require.Equal(t, second.cfg.Version, leader.Status().Members[2].Version)
	require.NoError(t, leader.CheckTransactions())

	downgraded := second.network.Self()
	downgraded.Boot, downgraded.Version, downgraded.Level = downgraded.Boot+1, "", 0
	leader.book.Learn(downgraded)
	require.False(t, leader.understood(identity.OwnLevel))
	require.ErrorContains(t, leader.CheckTransactions(), "node "+second.cfg.ID+" runs an older version")
}
