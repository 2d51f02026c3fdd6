package client_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestASecuredClientFollowsAFailoverWithNoNewConnection(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	const secret = "a-token-for-the-standby-test"
	cl := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.Token = secret })
	var refuse atomic.Bool
	c := cl.Client(t, func(cfg *client.Config) {
		cfg.Auth.Token, cfg.Transport, cfg.Timeout = secret, client.TCP, time.Minute
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if refuse.Load() {
				return nil, errors.New("no new connections")
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
	})
	held, err := c.Lock(t.Context(), "k")
	require.NoError(t, err)

	for _, fault := range []func(leader int){
		func(leader int) { require.NoError(t, cl.Server(leader).Node().HandOver(t.Context(), "")) },
		cl.Kill,
	} {
		refuse.Store(false)
		testkit.Eventually(t, "there are two standbys", func() bool { return client.Standbys(c) == 2 })
		stats, err := c.Stats(t.Context())
		require.NoError(t, err)
		require.LessOrEqual(t, stats.Connections, 2, "its session and this call; a standby is no client")
		refuse.Store(true)
		fault(cl.Leader(t))

		other, err := c.TryLock(t.Context(), "other")
		require.NoError(t, err)
		require.NoError(t, other.Unlock(t.Context()))
		require.NoError(t, held.Err())
	}
}

// slowQueuePairs makes connections on which a queue pair's opening waits while the gate is shut.
type slowQueuePairs struct {
	net.Conn
	shut *atomic.Bool
	open <-chan struct{}
}

func (c slowQueuePairs) Write(p []byte) (int, error) {
	if c.shut.Load() && strings.HasPrefix(string(p), "QLCK\x02") {
		<-c.open
	}
	return c.Conn.Write(p)
}

func TestASessionIsRenewedWhileItsQueuePairWaits(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	cl := clustertest.Start(t)
	var shut atomic.Bool
	opened, open := context.WithCancel(t.Context())
	defer open()
	c := cl.Client(t, func(cfg *client.Config) {
		cfg.Transport = client.TCP
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			return slowQueuePairs{conn, &shut, opened.Done()}, err
		}
	})
	held, err := c.Lock(t.Context(), "k")
	require.NoError(t, err)

	shut.Store(true)
	require.NoError(t, cl.Server(cl.Leader(t)).Node().HandOver(t.Context(), ""))
	afterAttach := time.Now().Add(12 * time.Second) // more than the attach itself gives
	testkit.Eventually(t, "the session has been renewed", func() bool { return held.Expires().After(afterAttach) })
	require.Equal(t, client.Automatic, c.Transport(), "it has a queue pair after all")

	open()
	require.NoError(t, held.Unlock(t.Context()))
}

func TestTwoAddressesOfOneLeaderDoNotEndEachOthersAttachment(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t)
	c := cl.Client(t, func(cfg *client.Config) {
		for _, addr := range cl.Addrs() {
			cfg.Servers = append(cfg.Servers, strings.Replace(addr, "127.0.0.1", "localhost", 1))
		}
	})
	const handOvers = 5
	for range handOvers {
		require.NoError(t, cl.Server(cl.Leader(t)).Node().HandOver(t.Context(), ""))
		_, err := c.Next(t.Context(), "s", client.Durable())
		require.NoError(t, err)
	}
	require.LessOrEqual(t, c.Counts()["reconnects"], uint64(2*handOvers))
}

// A search borrows the standbys. To replace them then would cost a fleet its
// handshakes, and close its spare queue pairs, just when it needs those.
func TestNoStandbyIsReplacedDuringASearch(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	const secret = "a-token-for-the-standby-test"
	cl := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.Token = secret })
	var dials atomic.Int32
	c := cl.Client(t, func(cfg *client.Config) {
		cfg.Auth.Token, cfg.Transport, cfg.SessionTTL = secret, client.TCP, time.Minute
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			dials.Add(1)
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
	})
	testkit.Eventually(t, "there are two standbys", func() bool { return client.Standbys(c) == 2 })
	before := dials.Load()

	// The followers hold the search for as long as it lasts, which is past the next check of the standbys.
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	require.ErrorIs(t, client.SearchBeside(ctx, c), context.DeadlineExceeded)
	require.Equal(t, before, dials.Load())
	require.Equal(t, 2, client.Standbys(c))
}
