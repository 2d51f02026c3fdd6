package peernet

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// Followers have nothing to say to each other until they lose their leader, and
// a secured dial takes four round trips. So a node keeps to every other member
// the connections that it would need: for its pre-vote, for votes, and for a pipeline.
var spareKinds = []Kind{Calls, Raft, Raft}

// MaxSpares is the most spares of one kind.
const MaxSpares = 2

// sparePoll is how often missing spares are dialled.
const sparePoll = 500 * time.Millisecond

type route struct {
	to   identity.ID
	slot int // in spareKinds
}

type spares struct {
	mu      sync.Mutex
	byRoute map[route]*spare
	taken   wait.Signal
}

// spare is an idle connection. A read waits on it, to notice if the peer closes it.
type spare struct {
	boot    uint64   // of the peer. A host that has lost power closes nothing.
	conn    net.Conn // nil while it is being dialled
	readErr chan error
}

// KeepSpares runs until the node stops.
func (n *Network) KeepSpares(members func() []identity.ID) {
	var keepers sync.WaitGroup
	defer keepers.Wait()
	self := n.Self().ID
	for n.ctx.Err() == nil {
		taken, ids := n.spares.taken.Next(), members()
		n.spares.mu.Lock()
		for r, s := range n.spares.byRoute {
			if s.conn != nil && (!slices.Contains(ids, r.to) || s.boot != n.bootOf(r.to)) {
				_ = s.conn.Close()
			}
		}
		for _, id := range ids {
			for slot := range spareKinds {
				if r := (route{id, slot}); id != self && n.spares.byRoute[r] == nil {
					s := &spare{boot: n.bootOf(id), readErr: make(chan error, 1)}
					n.spares.byRoute[r] = s
					keepers.Go(func() { n.keep(r, s) })
				}
			}
		}
		n.spares.mu.Unlock()
		wait.Sleep(n.ctx, sparePoll, taken)
	}
}

func (n *Network) bootOf(id identity.ID) uint64 {
	p, _ := n.cfg.Book.Lookup(id)
	return p.Boot
}

// keep dials a spare, and returns once it has failed or been taken.
func (n *Network) keep(r route, s *spare) {
	conn, err := n.dialPeer(n.ctx, r.to, spareKinds[r.slot])
	if err == nil {
		n.spares.mu.Lock()
		s.conn = conn
		n.spares.mu.Unlock()
		_, err = conn.Read(make([]byte, 1)) // the peer never speaks first
		s.readErr <- err
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			_ = conn.Close()
		}
	}
	n.spares.mu.Lock()
	defer n.spares.mu.Unlock()
	if n.spares.byRoute[r] == s {
		delete(n.spares.byRoute, r)
	}
}

// TakeSpare returns a connection that is already open, or nil.
func (n *Network) TakeSpare(id identity.ID, kind Kind) net.Conn {
	for slot := range spareKinds {
		if spareKinds[slot] != kind {
			continue
		}
		if conn := n.take(route{id, slot}); conn != nil {
			return conn
		}
	}
	return nil
}

func (n *Network) take(r route) net.Conn {
	boot := n.bootOf(r.to)
	n.spares.mu.Lock()
	s := n.spares.byRoute[r]
	if s == nil || s.conn == nil || s.boot != boot {
		n.spares.mu.Unlock()
		return nil
	}
	delete(n.spares.byRoute, r)
	n.spares.mu.Unlock()
	defer n.spares.taken.Fire()

	_ = s.conn.SetReadDeadline(time.Unix(1, 0))
	if !errors.Is(<-s.readErr, os.ErrDeadlineExceeded) {
		return nil
	}
	_ = s.conn.SetReadDeadline(time.Time{})
	return s.conn
}
