package main

import (
	"net"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHostsAloneMakeACluster(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("needs a loopback address for each node")
	}
	c := newCluster(t, 2)
	var hosts []string
	for _, n := range c.nodes {
		host, _, err := net.SplitHostPort(n.clientAddr)
		require.NoError(t, err)
		hosts, n.clientAddr = append(hosts, host), host+":21616"
		n.flags = []string{"--listen", host, "--cluster-listen", "tcp://" + host, "--http", host, "--memcached", host}
	}
	c.nodes[0].join, c.nodes[1].join = hosts[1:], []string{hosts[0] + "\n" + hosts[1]}
	c.nodes[1].flags = append(c.nodes[1].flags, "--http-advertise", "https://locks.example.com/")
	c.start()

	require.Equal(t, "1", c.must(t, "next", "x", "--servers", freeAddr(t)+"\r\ntcp://"+hosts[1]))
	c.must(t, "health", "--http", hosts[0])
	c.must(t, "health", "--http", "http://"+hosts[1]+":21618/")
	require.Contains(t, c.must(t, "members", "add", hosts[1]), "n2 is a member")
	require.Contains(t, c.must(t, "members", "--json"), "locks.example.com:443")
	require.Contains(t, c.nodes[0].logs(), hosts[0]+":11211")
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
		n := newCluster(t, 1, flag).nodes[0]
		n.start()
		o := n.wait(t)
		require.NotZero(t, o.status)
		require.Contains(t, o.stderr, reason)
	}
}
