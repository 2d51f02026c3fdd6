package raftnode

import (
	"context"
	"io"
	"net"
	"net/rpc"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/term"
)

// idleTransport has no Raft and no network.
func idleTransport(t *testing.T) (_ *transport, stall time.Duration) {
	storage := &Storage{Store: new(logstore.Store), cfg: StorageConfig{Clock: func() term.Instant { return 0 }}}
	storage.SetTerm(1)
	n := &Node{ctx: t.Context(), storage: storage, cfg: Config{Timeouts: timing.New(0)}}
	return &transport{node: n}, n.cfg.Timeouts.Stall()
}

func TestARequestIsCutOffOnlyOnceItHasStoppedArriving(t *testing.T) {
	const large, arriving = minDiskRate, time.Minute // it takes a second to store
	for name, c := range map[string]struct {
		size   int
		answer error
		grace  time.Duration // beyond the stall time-out
	}{
		"it is too small to ask about": {smallMessage, nil, 0},
		"it arrives for a minute":      {large, nil, arriving + time.Second},
		"the receiver does not answer": {large, io.EOF, time.Second},
		"its version cannot be asked":  {large, rpc.ServerError("no such method"), large/minNetworkRate*time.Second + time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			transport, stall := idleTransport(t)
			began := time.Now()
			transport.askReceived = func(context.Context, identity.ID, bool) (uint64, error) {
				return uint64(min(time.Since(began), arriving)), c.answer
			}
			near, _ := net.Pipe()
			_, err := (&outboundConn{Conn: near, transport: transport}).Write(make([]byte, c.size))
			require.ErrorIs(t, err, io.ErrClosedPipe, name)
			require.InDelta(t, stall+c.grace, time.Since(began), float64(progressPoll), name)
		})
	}
}

func TestAPeerMayIdleBetweenRequestsButNotInsideOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport, stall := idleTransport(t)
		near, far := net.Pipe()
		conn, part := &inboundConn{Conn: near, transport: transport}, make([]byte, 10)
		readAfter := func(delay time.Duration) error {
			defer time.AfterFunc(delay, func() { _, _ = far.Write(make([]byte, len(part))) }).Stop()
			_, err := conn.Read(part)
			return err
		}
		require.NoError(t, readAfter(time.Hour))
		require.Zero(t, transport.received.Load(), "a heartbeat would pass for progress")
		require.NoError(t, readAfter(stall-1))
		require.EqualValues(t, len(part), transport.received.Load())

		go func() { _, _ = far.Read(make([]byte, 1)) }()
		_, err := conn.Write([]byte{0}) // the answer
		require.NoError(t, err)
		require.NoError(t, readAfter(time.Hour))
		require.ErrorIs(t, readAfter(stall+1), os.ErrDeadlineExceeded)
	})
}

func TestTheCallForProgressKeepsItsNameOnTheWire(t *testing.T) {
	t.Parallel()
	n := newSetup(t, "n0/x").mustStart(t)
	n.transport.received.Store(7)
	var count uint64
	require.NoError(t, n.port.PlainPeer(t, "n1/x", nil).Call("Node.Received", true, &count))
	require.EqualValues(t, 7, count)
}
