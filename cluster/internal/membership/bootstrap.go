package membership

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// reservation keeps new nodes with different views from bootstrapping two clusters.
// A bootstrap needs the reservation of every initial member, and a node has one to give.
type reservation struct {
	mu    sync.Mutex
	by    identity.ID
	until time.Time
}

// reserveMethod takes the node that would bootstrap.
const reserveMethod peernet.Method[identity.ID, bool] = "Pledge"

func (m *Manager) reserve(by identity.ID) error {
	r := &m.reservation
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case m.cluster() != "":
		return fmt.Errorf("node %s already belongs to a cluster", m.name)
	case m.oldCluster.Load() != nil:
		return fmt.Errorf("node %s has lost its data, and belongs to a cluster that still runs", m.name)
	case r.by != by && time.Now().Before(r.until):
		return fmt.Errorf("node %s is reserved by %s", m.name, identity.Name(r.by))
	}
	r.by, r.until = by, time.Now().Add(reservationLife)
	return nil
}

// Bootstrap returns once the node belongs to a cluster. Of the new nodes that
// meet, the first by ID bootstraps; the others are simply called by its Raft.
func (m *Manager) Bootstrap() {
	if m.cluster() != "" {
		return
	}
	m.cfg.Logger.Info("waiting to found or join a cluster", "expect", m.cfg.Expect)
	if m.cfg.Expect == 1 && !wait.Sleep(m.ctx, loneWait, nil) {
		return
	}
	for began := time.Now(); m.cluster() == ""; {
		changed := m.cfg.Gossip.Changed()
		if err := m.tryBootstrap(); err != nil && m.ctx.Err() == nil && time.Since(began) > bootstrapWarnAfter {
			m.throttled.Warn("not in a cluster yet", "reason", err)
		}
		if !wait.Sleep(m.ctx, bootstrapRetry, changed) {
			return
		}
	}
}

func (m *Manager) tryBootstrap() error {
	if err := m.cfg.Gossip.Unresolved(); err != nil {
		return err // the others could not call their first leader
	}
	if old := m.oldCluster.Load(); old != nil {
		_ = m.cfg.Gossip.Join(old.Addr) // its leader does the rest; if this fails, the next try does it
		return fmt.Errorf("cluster %s has a member of this name, and has yet to take this node in its place", old.Cluster)
	}
	if _, err := initialMembers(m.id, m.cfg.Expect, m.cfg.Gossip.Alive()); err != nil {
		return err
	}
	// Do not bootstrap while Expect or more seeds are unreachable: they may have a cluster.
	if silent := m.unreachableSeeds(); len(silent) >= m.cfg.Expect {
		return fmt.Errorf("no answer from %s, which may have a cluster already", strings.Join(silent, ", "))
	}
	// The seeds that answered may have told of one.
	initial, err := initialMembers(m.id, m.cfg.Expect, m.cfg.Gossip.Alive())
	if err != nil {
		return err
	}
	return m.bootstrapWith(initial)
}

func (m *Manager) unreachableSeeds() []string {
	silent := slices.Clone(m.cfg.Seeds)
	var tries sync.WaitGroup
	for i, addr := range m.cfg.Seeds {
		tries.Go(func() {
			if m.cfg.Gossip.Join(addr) == nil {
				silent[i] = ""
			}
		})
	}
	tries.Wait()
	return slices.DeleteFunc(silent, func(addr string) bool { return addr == "" })
}

// initialMembers returns those of the cluster that self should bootstrap, or why it should not.
func initialMembers(self identity.ID, expect int, alive map[identity.ID]identity.Peer) ([]identity.ID, error) {
	byName := make(map[string]identity.ID)
	var notes []string
	for id, p := range alive {
		switch name := identity.Name(id); {
		case p.Cluster != "":
			return nil, fmt.Errorf("the leader of cluster %s has yet to add this node; if it never does, see its log", p.Cluster)
		case p.Expect != expect:
			notes = append(notes, fmt.Sprintf("; %s expects %d", name, p.Expect))
		case byName[name] != "":
			notes = append(notes, "; two nodes have the id "+name)
			fallthrough
		default:
			byName[name] = max(id, byName[name])
		}
	}
	slices.Sort(notes)
	switch ids := slices.Sorted(maps.Values(byName)); {
	case expect == 0:
		return nil, errors.New("found no cluster to join; to found one, say how many nodes to expect")
	case len(ids) < expect:
		return nil, fmt.Errorf("met %d of the %d nodes expected%s", len(ids), expect, strings.Join(notes, ""))
	case ids[0] != self:
		return nil, fmt.Errorf("waiting for %s to found it", identity.Name(ids[0]))
	default:
		return ids[:expect], nil
	}
}

func (m *Manager) bootstrapWith(initial []identity.ID) error {
	ctx, cancel := context.WithTimeout(m.ctx, reserveTimeout)
	defer cancel()
	if err := m.reserve(m.id); err != nil {
		return err
	}
	for _, id := range initial[1:] {
		if _, err := m.askReserve(ctx, id, m.id); err != nil {
			return err
		}
	}
	if err := m.adoptCluster(identity.Random(), initial); err != nil {
		return err
	}
	if len(m.cfg.Self.Get().InitialMembers) == 0 {
		return nil // another cluster took this node first
	}
	done, err := m.cfg.Raft.Bootstrap(m.ctx, initial)
	if done {
		m.cfg.Logger.Info("founded a cluster", "cluster", m.cluster(), "nodes", len(initial))
	}
	return err
}
