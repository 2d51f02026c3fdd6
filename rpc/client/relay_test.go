package client_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/server"
)

func followerOf(t *testing.T, cl *clustertest.Cluster) string { return cl.Addrs()[(cl.Leader(t)+1)%3] }

// useEverything makes one call of each kind that has a way of its own to a node.
func useEverything(t *testing.T, c *client.Client) {
	t.Helper()
	ctx := bounded(t)
	stats, err := c.Stats(ctx)
	require.NoError(t, err)
	require.NotNil(t, stats.Outcomes)
	watcher, err := c.Watch(ctx, "k")
	require.NoError(t, err)
	held, err := c.Lock(ctx, "k")
	require.NoError(t, err)
	_, err = watcher.Next(ctx)
	require.NoError(t, err)
	valid, err := c.Validate(ctx, "k", held.Token())
	require.NoError(t, err)
	require.True(t, valid)
	large := bytes.Repeat([]byte("0123456789abcdef"), 1<<16)
	_, err = c.Put(ctx, "large", large)
	require.NoError(t, err)
	size, err := c.Backup(ctx, io.Discard)
	require.NoError(t, err)
	require.Positive(t, size)

	waiter, err := c.Enqueue(ctx, "k")
	require.NoError(t, err)
	broken, err := c.Break(ctx, "k", held.Token())
	require.NoError(t, err)
	require.Equal(t, []uint64{held.Token()}, broken)
	_, err = waiter.Wait(ctx)
	require.NoError(t, err)
	require.Zero(t, c.Counts()["reconnects"])
	require.NoError(t, c.Close())
}

func requireAllHealthy(t *testing.T, c *client.Client) {
	t.Helper()
	h, err := c.Health(bounded(t))
	require.NoError(t, err)
	require.Len(t, h.Nodes, 3)
	for _, n := range h.Nodes {
		require.Equal(t, client.HealthOK, n.Condition, "%s: %s", n.ID, n.Reason)
	}
}

func TestAClientNeedsNoWayToTheLeader(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	for name, secure := range map[string]auth.Config{"plain": {}, "token": {Token: nodeToken}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cl := clustertest.Start(t, steady, func(cfg *server.Config) { cfg.Node.Auth = secure })
			other := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth = secure })
			strangers := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.Token = appToken })
			follower, credential := followerOf(t, cl), func(cfg *client.Config) { cfg.Auth = secure }
			for fault, elsewhere := range map[string]dialer{
				"refused":           refusing,
				"black hole":        blackHole,
				"silent":            leadingTo(silentPort(t)),
				"another cluster":   leadingTo(other.Addrs()[other.Leader(t)]),
				"other credentials": leadingTo(strangers.Addrs()[0]),
				"another node":      leadingTo(follower),
			} {
				for entry, addr := range map[string]string{
					"a follower": follower,
					"a balancer": newBalancer(t, append([]string{follower}, cl.Addrs()...)...).addr,
				} {
					t.Run(entry+"/"+fault, func(t *testing.T) {
						c := cl.Client(t, credential, reachingOnly(elsewhere, addr))
						requireAllHealthy(t, c)
						useEverything(t, c)
					})
				}
			}
		})
	}
}

func TestAPortForwardMayHaveTheLeadersOwnAddress(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, steady)
	leader, follower := cl.Addrs()[cl.Leader(t)], followerOf(t, cl)
	for _, isLazy := range []bool{false, true} {
		c := cl.Client(t, func(cfg *client.Config) {
			cfg.Servers, cfg.Transport, cfg.Lazy = []string{leader}, client.TCP, isLazy
			cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
				if addr != leader {
					return refusing(ctx, network, addr)
				}
				return dialLoopback(ctx, network, follower)
			}
		})
		requireAllHealthy(t, c)
		useEverything(t, c)
	}
}

func TestMappedPortsCostNoHop(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, steady)
	leader := cl.Leader(t)
	var mapped []string
	var toLeader *balancer
	for i := range 3 {
		toLeader = newBalancer(t, cl.Addrs()[(leader+1+i)%3])
		mapped = append(mapped, toLeader.addr)
	}
	cl.Client(t, reachingOnly(refusing, mapped...))
	testkit.Eventually(t, "both channels are open", func() bool { return len(toLeader.open()) == 2 })
}

func TestABalancerMayPickDeadNodes(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	cl := clustertest.Start(t, steady)
	follower, dead := followerOf(t, cl), (cl.Leader(t)+2)%3
	cl.Kill(dead)
	b := newBalancer(t, silentPort(t), cl.Addrs()[dead], follower)
	useEverything(t, cl.Client(t, reachingOnly(blackHole, b.addr)))
}

func TestRelayedHoldsSurviveTheDeathOfAnyNode(t *testing.T) {
	skipIfShort(t)
	g, ctx := startGuarded(t), bounded(t)
	b := newBalancer(t, g.Addrs()...)
	c := g.Client(t, showing(appToken), reachingOnly(blackHole, b.addr), func(cfg *client.Config) { cfg.SessionTTL = 0 })
	held, err := c.Lock(ctx, "k")
	require.NoError(t, err)
	waiter, err := c.Enqueue(ctx, "k")
	require.NoError(t, err)
	testkit.Eventually(t, "both standbys are relayed", func() bool { return client.RelayedStandbys(c) == 2 })

	for _, after := range []int{0, 1, 2, 0} { // the leader, each follower, and the leader again
		dead := (g.Leader(t) + after) % 3
		g.Kill(dead)
		_, err := c.Next(ctx, "progress", client.Durable())
		require.NoError(t, err)
		g.Restart(t, dead)
	}
	require.NoError(t, held.Unlock(ctx))
	_, err = waiter.Wait(ctx)
	require.NoError(t, err)
}

func TestAFrozenRelayIsLeft(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	for i, channel := range []string{"control channel", "queue pair"} {
		t.Run(channel, func(t *testing.T) {
			s := newStoryOn(t, steady)
			b := newBalancer(t, followerOf(t, s.cl))
			c := s.cl.Client(t, reachingOnly(refusing, b.addr))
			kept, blocking := s.lock(c, "kept"), s.lock(s.a, "k")
			waiter := s.enqueue(c, "k")
			testkit.Eventually(t, "both channels are open", func() bool { return len(b.open()) == 2 })

			b.open()[i].frozen.Store(true)
			require.NoError(t, blocking.Unlock(s.ctx))

			s.confirmed(waiter.Wait(s.ctx))
			testkit.Eventually(t, "the client has reconnected", func() bool { return c.Counts()["reconnects"] > 0 })
			require.NoError(t, kept.Unlock(s.ctx))
		})
	}
}

func TestAClientGoesDirectWhenItCan(t *testing.T) {
	skipIfShort(t)
	s := newStoryOn(t, steady)
	b := newBalancer(t, s.cl.Addrs()...)
	for range 3 { // once from each node
		require.True(t, client.Direct(s.cl.Client(t, reachingOnly(dialLoopback, b.addr))))
	}

	// The way to the leader opens, breaks, and opens again.
	way := newBalancer(t, silentPort(t))
	var open atomic.Bool
	c := s.cl.Client(t, reachingOnly(func(ctx context.Context, network, addr string) (net.Conn, error) {
		if !open.Load() || addr != s.cl.Addrs()[s.cl.Leader(t)] {
			return blackHole(ctx, network, addr)
		}
		way.setBackends(addr)
		return dialLoopback(ctx, network, way.addr)
	}, b.addr), longSession)
	held := s.lock(c, "k")
	require.False(t, client.Direct(c))
	open.Store(true)
	testkit.Eventually(t, "the relay is out of use", func() bool { return client.Direct(c) && len(b.open()) == 0 })

	open.Store(false)
	for _, stream := range way.open() {
		stream.frozen.Store(true)
	}
	s.lock(c, "other")
	require.False(t, client.Direct(c))
	require.NoError(t, held.Unlock(s.ctx))
}

// relayCounter counts the relays that a client with no credentials asks for.
type relayCounter struct {
	net.Conn
	asked *atomic.Int64
}

func (c relayCounter) Write(p []byte) (int, error) {
	if strings.HasPrefix(string(p), "QLCK\x04") {
		c.asked.Add(1)
	}
	return c.Conn.Write(p)
}

func TestAFailoverAsksForNoRelayWhereTheNodesCanBeReached(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	cl, ctx := clustertest.Start(t), bounded(t)
	var asked atomic.Int64
	c := cl.Client(t, func(cfg *client.Config) {
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := dialLoopback(ctx, network, addr)
			return relayCounter{conn, &asked}, err
		}
	})
	for range 3 {
		dead := cl.KillLeader(t)
		_, err := c.Next(ctx, "progress", client.Durable())
		require.NoError(t, err)
		cl.Restart(t, dead)
	}
	require.Zero(t, asked.Load())
}

func TestTheLeaderJudgesARelayedClientsOwnCredential(t *testing.T) {
	skipIfShort(t)
	g, ctx := startGuarded(t), bounded(t)
	leader := g.Server(g.Leader(t)).Node().Status().ID
	c := g.Client(t, showing(appToken), reachingOnly(refusing, followerOf(t, g.Cluster)),
		func(cfg *client.Config) { cfg.Timeout = 3 * time.Second })
	_, err := c.TryLock(ctx, "k")
	require.NoError(t, err)

	g.admitApp(t, false, leader) // the follower still takes it
	testkit.Eventually(t, "a call fails", func() bool { _, err = c.Next(ctx, "s"); return err != nil })
	require.ErrorContains(t, err, "wrong token")
}

func TestCertificatesThroughABalancer(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	authority, ctx := ca.Folder{Dir: t.TempDir()}, bounded(t)
	require.NoError(t, authority.Init())
	issue := func(who auth.Identity, hosts ...string) auth.Config {
		credentials, err := authority.Issue(ca.Request{Identity: who, Hosts: hosts})
		require.NoError(t, err)
		return credentials
	}
	cl := clustertest.Start(t, steady, func(cfg *server.Config) {
		cfg.Node.Auth = issue(auth.Identity{Name: cfg.Node.ID, Role: auth.Node}, "locks.test") // and not its own address
	})
	b := newBalancer(t, followerOf(t, cl))
	through := func(host string, credentials auth.Config) client.Config {
		credentials.CRLFile = "" // or the client would refuse to show a revoked certificate
		return client.Config{
			Servers: []string{host}, Auth: credentials, Transport: client.TCP, Timeout: testTimeout,
			Dial: func(ctx context.Context, network, addr string) (net.Conn, error) {
				if addr != host {
					return refusing(ctx, network, addr)
				}
				return dialLoopback(ctx, network, b.addr)
			},
		}
	}
	admin := issue(auth.Identity{Name: "ada", Role: auth.Admin})
	_, err := client.Dial(ctx, through("other.test:1", admin))
	requireDenied(t, err, "wrong host")
	useEverything(t, cl.Client(t, func(cfg *client.Config) { *cfg = through("locks.test:1", admin) }))

	team := issue(auth.Identity{Name: "team", Role: auth.Client, Prefixes: []string{"team/"}})
	c := cl.Client(t, func(cfg *client.Config) { *cfg = through("locks.test:1", team) })
	held, err := c.Lock(ctx, "team/k")
	require.NoError(t, err)
	_, err = c.Lock(ctx, "k")
	require.ErrorIs(t, err, client.ErrDenied)
	_, err = c.Break(ctx, "team/k", held.Token())
	requireDenied(t, err, "administrator")

	_, err = authority.Revoke("team")
	require.NoError(t, err)
	_, err = c.Lock(ctx, "team/k")
	requireDenied(t, err, "revoked")
}

// withoutRelays stands for a follower of the first release, which answers the
// preamble of an unknown channel and hangs up.
func withoutRelays(t *testing.T, follower string) string {
	return serveTCP(t, func(conn net.Conn) {
		preamble, err := control.ReadPreamble(conn)
		if err != nil || preamble.Channel == control.ChannelRelay {
			auth.Farewell(conn, preamble.Bytes())
			return
		}
		node, err := net.Dial("tcp", follower)
		if err != nil {
			return
		}
		go func() {
			_, _ = io.Copy(node, io.MultiReader(bytes.NewReader(preamble.Bytes()), conn))
			_ = node.Close()
		}()
		_, _ = io.Copy(conn, node)
	})
}

func TestOneNodeThatRelaysIsEnoughBehindABalancer(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, steady)
	follower := followerOf(t, cl)
	released := withoutRelays(t, follower)
	useEverything(t, cl.Client(t, reachingOnly(refusing, newBalancer(t, follower, released, released).addr)))
}

func TestANodeThatDoesNotRelayIsNamed(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	released := withoutRelays(t, followerOf(t, clustertest.Start(t, steady)))
	cfg := client.Config{Timeout: 3 * time.Second}
	reachingOnly(refusing, released)(&cfg)
	_, err := client.Dial(bounded(t), cfg)
	require.ErrorIs(t, err, client.ErrUnavailable)
	require.ErrorContains(t, err, "connection refused, and through "+released+": it hung up when asked to relay")
}
