package e2e

import (
	"net"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestHostsAloneMakeACluster(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("needs a loopback address for each node")
	}
	c := harness.NewCluster(t, 2)
	var hosts []string
	for _, n := range c.Nodes {
		host, _, err := net.SplitHostPort(n.ClientAddr)
		require.NoError(t, err)
		hosts, n.ClientAddr = append(hosts, host), host+":21616"
		n.Flags = []string{"--listen", host, "--cluster-listen", "tcp://" + host, "--http", host, "--memcached", host}
	}
	c.Nodes[0].Join, c.Nodes[1].Join = hosts[1:], []string{hosts[0] + "\n" + hosts[1]}
	c.Nodes[1].Flags = append(c.Nodes[1].Flags, "--http-advertise", "https://locks.example.com/")
	c.Start()

	require.Equal(t, "1", c.Must(t, "next", "x", "--servers", testkit.FreeAddr(t)+"\r\ntcp://"+hosts[1]))
	c.Must(t, "health", "--http", hosts[0])
	c.Must(t, "health", "--http", "http://"+hosts[1]+":21618/")
	require.Contains(t, c.Must(t, "members", "add", hosts[1]), "n2 is a member")
	require.Contains(t, c.Must(t, "members", "--json"), "locks.example.com:443")
	require.Contains(t, c.Nodes[0].Logs(), hosts[0]+":11211")
}

func TestANodeRefusesAnAddressWithTheReason(t *testing.T) {
	t.Parallel()
	for flag, reason := range map[string]string{
		"--listen=21616":              "a port needs its host",
		"--join=127.0.0.1:0":          "from 1 to 65535",
		"--advertise=0.0.0.0":         "nobody can connect",
		"--cluster-advertise=[::]":    "nobody can connect",
		"--http-advertise=10.0.0.256": "four numbers",
	} {
		n := harness.NewCluster(t, 1, flag).Nodes[0]
		n.Start()
		o := n.Wait(t)
		require.NotZero(t, o.Status)
		require.Contains(t, o.Stderr, reason)
	}
}
