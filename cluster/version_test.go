package cluster

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnAdditionIsUsedOnlyWhileEveryMemberUnderstandsIt(t *testing.T) {
	t.Parallel()
	leader, _, second := startCluster(t)
	require.True(t, leader.understood(ownLevel))
	require.False(t, leader.understood(ownLevel+1))
	require.Equal(t, second.cfg.Version, leader.Status().Members[2].Version)

	downgraded := second.describe()
	downgraded.Boot, downgraded.Version, downgraded.Level = downgraded.Boot+1, "", 0
	leader.directory.learn(downgraded)
	require.False(t, leader.understood(ownLevel))
}
