package cluster

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestHostsGetTheClusterPort(t *testing.T) {
	t.Parallel()
	cfg, err := Config{ID: "n1", DataDir: "unused", Listen: "127.0.0.2", Join: []string{"a\nb:7"}}.complete()
	require.NoError(t, err)
	assert.Equal(t, "127.0.0.2:21617", cfg.Listen)
	assert.Equal(t, []string{"a:21617", "b:7"}, cfg.Join)

	_, err = Config{ID: "n1", DataDir: "unused", Join: []string{" , "}}.complete()
	require.ErrorContains(t, err, "no address", "it must not found a cluster of one instead")
}

// What a node gossips grows when it joins a cluster, and memberlist panics if that no longer fits.
func TestANodeThatStartsCanGossipOnceItHasACluster(t *testing.T) {
	t.Parallel()
	for size, refused := 512, 0; ; size-- {
		n, err := Start(Config{ID: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0", HTTPAddr: strings.Repeat("x", size-100)})
		if err != nil {
			require.ErrorContains(t, err, "too long to gossip")
			refused++
			continue
		}
		t.Cleanup(func() { require.NoError(t, n.Close()) })
		require.NotZero(t, refused)
		testkit.Eventually(t, "it leads", func() bool { return n.Ready(t.Context()) == nil })
		return
	}
}
