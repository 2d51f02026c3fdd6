package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// Condition is the health of a node or a cluster in one word. More may be added.
type Condition string

// The conditions.
const (
	HealthOK          = Condition(health.OK)
	HealthHoldingOff  = Condition(health.HoldingOff)  // the leader waits for earlier leases to run out
	HealthFull        = Condition(health.Full)        // of a cluster: its state has reached the quota
	HealthBehind      = Condition(health.Behind)      // of a node: it is catching up
	HealthLeaderless  = Condition(health.Leaderless)  // no leader with a quorum is in reach
	HealthUnreachable = Condition(health.Unreachable) // of a node: it does not answer, or another does in its place
)

// Health is whether a cluster grants locks, and if not, why.
type Health struct {
	Condition Condition
	Reason    string        // empty if all is well
	HoldOff   time.Duration // what is left of one, if the leader says
	// Status is that of the best informed node. Its Leader has been shown to have a quorum.
	Status Status
	Nodes  []NodeHealth // in the order of their ids
}

// NodeHealth is the health of one member.
type NodeHealth struct {
	Member
	Condition            Condition
	Reason               string
	Epoch, Batch, Digest uint64 // see [Status]
}

// Health asks Config.Servers and the members that they name, once each, to catch
// up with their leader. It fails if none answers. It also fails if Servers are of
// several clusters, and then describes the one that most of them are in.
func (c *Client) Health(ctx context.Context) (Health, error) {
	if c.ctx.Err() != nil {
		return Health{}, ErrClosed
	}
	s := &healthCheck{client: c, answers: make(map[string]nodeAnswer)}
	for _, addr := range c.cfg.Servers {
		s.ask(ctx, addr, "")
	}
	s.asking.Wait()
	if ctx.Err() != nil {
		return Health{}, errs.ContextEnded(ctx, nil)
	}
	cluster, mixed := s.cluster()
	reference, found := s.bestInformed(cluster)
	if !found {
		return Health{}, s.failures()
	}
	s.askMisrouted(ctx, reference)
	return s.judge(reference), mixed
}

// healthCheck has the nodes' answers by address.
type healthCheck struct {
	client  *Client
	asking  sync.WaitGroup
	mu      sync.Mutex
	answers map[string]nodeAnswer
}

// nodeAnswer is what one node said of itself.
type nodeAnswer struct {
	Status
	readiness health.Readiness
	full      bool
	err       error
}

// ask puts the question to an address, and to the members that its node names,
// unless the node is not of the expected cluster.
func (s *healthCheck) ask(ctx context.Context, addr, expected string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, asked := s.answers[addr]; asked || addr == "" {
		return
	}
	s.answers[addr] = nodeAnswer{}
	s.asking.Go(func() {
		node := s.client.nodes.ReadingFrom(ctx, addr)
		defer node.Close()
		var a nodeAnswer
		a.Status, a.err = readStatus(ctx, node)
		relevant := expected == "" || a.Cluster == expected || slices.Contains(s.client.cfg.Servers, addr)
		if a.err == nil && relevant {
			for _, m := range a.Members {
				s.ask(ctx, m.ClientAddr, a.Cluster)
			}
			a.checkReady(ctx, node)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.answers[addr] = a
	})
}

// askMisrouted asks through a relay for each member at whose address another node
// has answered. From behind a port-forward, that says nothing about the member.
func (s *healthCheck) askMisrouted(ctx context.Context, reference nodeAnswer) {
	var addrs []string
	var misrouted []Member
	for _, m := range reference.Members {
		addrs = append(addrs, m.ClientAddr)
		_, silence := s.answerOf(m, reference.Cluster)
		if silence != "" && s.answers[m.ClientAddr].Node != "" {
			misrouted = append(misrouted, m)
		}
	}
	defer s.asking.Wait()
	for _, m := range misrouted {
		s.asking.Go(func() {
			node := s.client.nodes.ReadingFrom(ctx, m.ClientAddr)
			defer node.Close()
			node.SetMembers(reference.Cluster, addrs) // so that it takes no other node for the member
			var a nodeAnswer
			a.Status, a.err = readStatus(ctx, node)
			if a.err != nil {
				return
			}
			a.checkReady(ctx, node)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.answers["relay to "+m.ClientAddr] = a
		})
	}
}

// checkReady has the node catch up. Its status alone may name a leader that has just died.
func (a *nodeAnswer) checkReady(ctx context.Context, node *nodes.Pool) {
	r, err := nodes.Read(ctx, node, control.Ready, control.None{})
	switch {
	case err == nil:
		a.Status, a.readiness, a.full = statusOf(r.Status), r.Readiness, r.Full
	case errors.Is(err, ErrInvalid):
		// The first release has no such method, but any exact read will do.
		// A credential that may not read this name has to take the node's word.
		probe := control.ValidateRequest{Hold: control.Hold{Name: []byte("status"), Token: 1}}
		_, err := nodes.Read(ctx, node, control.Validate, probe)
		if errors.Is(err, ErrUnavailable) {
			a.readiness = health.OfFailedRead(err.Error())
		}
		a.Status, a.err = readStatus(ctx, node)
	default:
		a.readiness = health.OfFailedRead(err.Error())
	}
}

// cluster returns the one that most of the client's servers are in, and an error if some are in another.
func (s *healthCheck) cluster() (most string, mixed error) {
	counts := make(map[string]int)
	for _, addr := range s.client.cfg.Servers {
		if id := s.answers[addr].Cluster; id != "" {
			counts[id]++
			if counts[id] > counts[most] {
				most = id
			}
		}
	}
	for _, addr := range s.client.cfg.Servers {
		if id := s.answers[addr].Cluster; id != "" && id != most {
			return most, fmt.Errorf("%s is in cluster %s, but others are in %s", addr, id, most)
		}
	}
	return most, nil
}

// bestInformed returns the answer whose list of members is the most likely to be current.
func (s *healthCheck) bestInformed(cluster string) (best nodeAnswer, found bool) {
	for _, addr := range slices.Sorted(maps.Keys(s.answers)) {
		a := s.answers[addr]
		if a.err == nil && a.Cluster == cluster && (!found || a.betterInformed(best)) {
			best, found = a, true
		}
	}
	return best, found
}

func (a nodeAnswer) betterInformed(b nodeAnswer) bool {
	ready := a.readiness.Problem == ""
	if ready != (b.readiness.Problem == "") {
		return ready
	}
	return a.Term > b.Term || (a.Term == b.Term && a.Node == a.Leader)
}

func (s *healthCheck) failures() error {
	var all []error
	for _, addr := range slices.Sorted(maps.Keys(s.answers)) {
		all = append(all, s.answers[addr].err)
	}
	return errors.Join(all...)
}

func (s *healthCheck) judge(reference nodeAnswer) Health {
	members := slices.SortedStableFunc(slices.Values(reference.Members), func(a, b Member) int {
		return cmp.Compare(a.ID, b.ID)
	})
	h, reports := Health{Status: reference.Status}, make([]health.Report, len(members))
	for i, m := range members {
		a, silence := s.answerOf(m, reference.Cluster)
		reports[i] = health.Report{ID: m.ID, Silence: silence}
		if silence == "" {
			reports[i] = health.Report{ID: m.ID, Leader: a.Leader, Term: a.Term, Readiness: &a.readiness, Full: a.full}
		}
		h.Nodes = append(h.Nodes, NodeHealth{Member: m, Epoch: a.Epoch, Batch: a.Batch, Digest: a.Digest})
	}
	verdict := health.Judge(reports)
	h.Condition, h.Reason = Condition(verdict.Condition), verdict.Reason
	h.HoldOff, h.Status.Leader = verdict.HoldOff, verdict.Leader
	for i, v := range verdict.Nodes {
		h.Nodes[i].Condition, h.Nodes[i].Reason = Condition(v.Condition), v.Reason
	}
	return h
}

// answerOf returns a member's answer, from whichever address, or else why there is none.
func (s *healthCheck) answerOf(m Member, cluster string) (answer nodeAnswer, silence string) {
	for _, addr := range slices.Sorted(maps.Keys(s.answers)) {
		if a := s.answers[addr]; a.err == nil && a.Node == m.ID && a.Cluster == cluster {
			return a, ""
		}
	}
	switch other := s.answers[m.ClientAddr]; {
	case m.ClientAddr == "":
		silence = "its address is not known"
	case other.err != nil:
		silence = errs.WhyUnavailable(other.err)
	case other.Cluster == "":
		silence = fmt.Sprintf("the node at %s has not joined a cluster", m.ClientAddr)
	default:
		silence = fmt.Sprintf("the node at %s is %s of cluster %s", m.ClientAddr, other.Node, other.Cluster)
	}
	return nodeAnswer{}, silence
}
