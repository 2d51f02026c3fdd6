package cluster

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"github.com/hashicorp/raft"
)

// Followers keep a vigil over their leader. They lose it at once when its process
// dies, and after FailureTimeout when it falls silent or cannot commit.
// election.go has what follows.

const beatsPerTimeout = 5

// sendBeats shows one follower that this node leads and is able to commit.
func (n *Node) sendBeats(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	every := n.cfg.FailureTimeout / beatsPerTimeout
	for n.raft.State() == raft.Leader && !n.stalled() {
		_ = conn.SetWriteDeadline(time.Now().Add(n.timeouts.stall()))
		// All followers' beats fall together, so that an idle leader wakes once for them.
		if _, err := conn.Write([]byte{0}); err != nil || !pause(n.ctx, every-time.Duration(n.now())%every, nil) {
			return
		}
	}
}

// keepVigil watches one leader until ctx ends.
func (n *Node) keepVigil(ctx context.Context, r reign) {
	for delay := time.Duration(0); pause(ctx, delay, nil); {
		if n.hearBeats(ctx, r) {
			delay = 0 // the link broke; only a failed reconnect says that the leader did
		} else if ctx.Err() == nil {
			n.suspect(r.term)
			delay = redialPause
		}
	}
}

// hearBeats follows one link to its end, and reports whether it had beats and
// then broke, as opposed to having none or falling silent.
func (n *Node) hearBeats(ctx context.Context, r reign) (broke bool) {
	dialing, cancel := context.WithTimeout(ctx, n.timeouts.withDial(n.cfg.FailureTimeout))
	defer cancel()
	conn, err := n.dialNode(dialing, r.leader, linkBeats)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	read := func(patience time.Duration) error {
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		_, err := conn.Read(make([]byte, 64))
		return err
	}
	second := n.cfg.FailureTimeout / beatsPerTimeout
	for heard := false; ; heard = true {
		// Two reads, so that a pause of this process is not taken for the leader's.
		if err = read(n.timeouts.silence() - second); errors.Is(err, os.ErrDeadlineExceeded) {
			err = read(second)
		}
		if err != nil {
			return heard && !errors.Is(err, os.ErrDeadlineExceeded)
		}
		n.suspect(0)
	}
}

// suspect records the term whose leader this node has lost, or zero.
func (n *Node) suspect(term uint64) {
	if n.suspected.Swap(term) != term {
		n.suspicion.fire()
	}
}
