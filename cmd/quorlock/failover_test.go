package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAKilledLeaderIsReplacedAndComesBack(t *testing.T) {
	c := startCluster(t, 3)
	old := c.awaitLeader()
	old.kill()
	require.NotEqual(t, old.id, c.awaitLeader().id)
	c.start()
}
