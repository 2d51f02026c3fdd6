package failover

import (
	"context"
	"io"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// monitor starts a follower, and returns its Raft and the leader's end of each connection.
// A dial hangs until the test takes it.
func monitor(t *testing.T, wrap func(net.Conn) net.Conn) (*fakeRaft, <-chan net.Conn) {
	d, r := newDetector(t.Context(), raftState{leader: "z"})
	accepted := make(chan net.Conn)
	d.dialPings = func(ctx context.Context, _ identity.ID) (net.Conn, error) {
		near, far := net.Pipe()
		select {
		case accepted <- far:
			return wrap(near), nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	go d.MonitorLeader(t.Context(), r.Leadership())
	return r, accepted
}

func plain(conn net.Conn) net.Conn { return conn }

func ping(t *testing.T, conn net.Conn) net.Conn {
	_, err := conn.Write([]byte{0})
	require.NoError(t, err)
	synctest.Wait()
	return conn
}

func TestASilentLeaderIsLostAfterExactlyTheFailureTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, accepted := monitor(t, plain)
		conn := ping(t, <-accepted)
		time.Sleep(failure - 1)
		ping(t, conn)
		lastPing := time.Now()
		time.Sleep(time.Minute)
		require.Equal(t, failure, r.get().lostAt.Sub(lastPing))

		conn = <-accepted
		require.True(t, r.Leaderless(), "a connection is no sign that it can commit")
		ping(t, conn)
		require.False(t, r.Leaderless())
	})
}

func TestABrokenConnectionLosesTheLeaderOnlyIfTheNextFailsToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, accepted := monitor(t, plain)
		began := time.Now()
		for range 3 {
			require.NoError(t, ping(t, <-accepted).Close())
		}
		synctest.Wait()
		require.Zero(t, r.get().lostAt)

		require.NoError(t, (<-accepted).Close())
		<-accepted
		require.Equal(t, began, r.get().lostAt)
		require.Equal(t, timing.RedialPause, time.Since(began))
	})
}

func TestALeaderThatCannotBeDialledIsLostAfterTheFailureTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := monitor(t, plain)
		began := time.Now()
		time.Sleep(time.Minute)
		require.Equal(t, failure, r.get().lostAt.Sub(began))
	})
}

// pausedConn belongs to a process that is paused in its second read. When that
// wakes, its deadline has passed, and Go reports so even if bytes have come.
type pausedConn struct {
	net.Conn
	reads atomic.Int32
}

const pause = 10 * failure

func (c *pausedConn) Read(p []byte) (int, error) {
	if c.reads.Add(1) == 2 {
		time.Sleep(pause)
		return 0, os.ErrDeadlineExceeded
	}
	return c.Conn.Read(p)
}

func TestAPausedFollowerDoesNotBlameItsLeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, accepted := monitor(t, func(conn net.Conn) net.Conn { return &pausedConn{Conn: conn} })
		conn := ping(t, <-accepted)
		ping(t, conn) // is read after the pause
		require.Zero(t, r.get().lostAt)
	})
}

func TestALeaderPingsOnlyWhileItCanCommit(t *testing.T) {
	for name, change := range map[string]func(*raftState){
		"stalled": func(s *raftState) { s.stalled = true },
		"deposed": func(s *raftState) { s.leader = "c" },
	} {
		synctest.Test(t, func(t *testing.T) {
			d, r := newDetector(t.Context(), raftState{leader: "b"})
			every := d.pingInterval()
			time.Sleep(every / 3)
			near, far := net.Pipe()
			go d.sendPings(near)
			for _, due := range []time.Duration{every / 3, every, 2 * every} { // in step with other followers' pings
				_, err := far.Read(make([]byte, 1))
				require.NoError(t, err)
				require.Equal(t, due, time.Since(d.started))
			}
			synctest.Wait()
			r.set(change)
			_, err := far.Read(make([]byte, 1))
			require.ErrorIs(t, err, io.EOF, name)
		})
	}
}
