package failover

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// A ping is one byte, on a connection of its own. A follower loses its leader at
// once when the leader's process dies, and after the failure timeout when the
// leader falls silent or cannot commit.

// sendPings shows one follower that this node leads and is able to commit.
func (d *Detector) sendPings(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	every := d.pingInterval()
	for d.canCommit() {
		_ = conn.SetWriteDeadline(time.Now().Add(d.Timeouts.Stall()))
		if _, err := conn.Write([]byte{0}); err != nil {
			return
		}
		// All followers' pings fall together, so that an idle leader wakes once for them.
		if !wait.Sleep(d.ctx, every-time.Since(d.started)%every, nil) {
			return
		}
	}
}

// MonitorLeader follows one leader's pings until ctx ends.
func (d *Detector) MonitorLeader(ctx context.Context, l raftnode.Leadership) {
	for delay := time.Duration(0); wait.Sleep(ctx, delay, nil); {
		if d.receivePings(ctx, l.Leader) {
			delay = 0 // only a failure to connect again shows that the leader has gone
		} else if ctx.Err() == nil {
			d.Raft.SetLeaderLost(l.Term)
			delay = timing.RedialPause
		}
	}
}

// receivePings follows one connection to its end. It reports whether that had
// pings and then broke, as opposed to having none or falling silent.
func (d *Detector) receivePings(ctx context.Context, leader identity.ID) (broke bool) {
	dialing, cancel := context.WithTimeout(ctx, d.Timeouts.WithDial(d.Timeouts.Failure()))
	defer cancel()
	conn, err := d.dialPings(dialing, leader)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	pings := make([]byte, 64)
	read := func(timeout time.Duration) error {
		_ = conn.SetReadDeadline(time.Now().Add(timeout))
		_, err := conn.Read(pings)
		return err
	}
	for heard := false; ; heard = true {
		// Two reads, so that a pause of this process is not taken for the leader's.
		err := read(d.Timeouts.Silence() - d.pingInterval())
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = read(d.pingInterval())
		}
		if err != nil {
			return heard && !errors.Is(err, os.ErrDeadlineExceeded)
		}
		d.Raft.SetLeaderLost(0)
	}
}
