package cluster

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheAdvertisedAddressCanBeDialled(t *testing.T) {
	t.Parallel()
	bound := &net.TCPAddr{IP: net.IPv4(10, 0, 0, 1), Port: 7}
	for asked, want := range map[string]string{
		"": "10.0.0.1:7", ":8": "10.0.0.1:8", "n1": "n1:7", "[::1]": "[::1]:7", "tcp://n1:8": "n1:8",
	} {
		got, err := Advertised(asked, bound)
		require.NoError(t, err, asked)
		assert.Equal(t, want, got)
	}
	for _, asked := range []string{"0.0.0.0", "[::]:8", "n1:0"} {
		_, err := Advertised(asked, bound)
		assert.ErrorContains(t, err, "nobody can connect", asked)
	}
}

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
		eventually(t, "it leads", func() bool { return n.Ready(t.Context()) == nil })
		return
	}
}
