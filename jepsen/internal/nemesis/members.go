package nemesis

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/rig"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// changeTimeout is how long a change of members may take, with another fault in its way.
const changeTimeout = 45 * time.Second

func wipe(s *faultScope) bool {
	node := s.anyNode()
	s.note("%s lost its data folder", node)
	return s.must(node.Wipe()) && s.restart(node)
}

func handOver(s *faultScope) bool {
	leader := s.leader()
	if err := leader.HandOver(s.ctx, ""); err != nil {
		s.note("%s: %v", leader, err)
		return false
	}
	s.note("from %s", leader)
	return true
}

// awaitLead has leaders hand over to the node until it leads.
func (s *faultScope) awaitLead(node *rig.Node) error {
	return rig.Await(s.ctx, changeTimeout, func() error {
		leader, err := s.Leader(s.ctx, leaderWait)
		if err != nil || leader == node {
			return err
		}
		return errors.Join(fmt.Errorf("%s leads, and not %s", leader, node), leader.HandOver(s.ctx, node.Name))
	})
}

// replaceNode adds a node, waits until it votes, and removes one of the others.
func replaceNode(s *faultScope) bool {
	old := s.anyNode()
	added, err := s.NewNode()
	if !s.must(err) || !s.restart(added) || !s.awaitVote(added, true, nil) {
		return false
	}
	s.note("added %s", added)
	if !s.awaitVote(old, false, func(leader *rig.Node) error { return leader.Remove(s.ctx, old) }) {
		return false
	}
	s.note("removed %s", old)
	// It runs on for a moment, as it would until an operator got to it.
	s.sleep(0, 500*ms)
	return s.must(old.Retire())
}

// awaitVote waits until a leader has committed that a node votes, or is no member.
// Meanwhile it repeats request, if there is one, at whichever node leads.
func (s *faultScope) awaitVote(node *rig.Node, votes bool, request func(leader *rig.Node) error) bool {
	return s.must(rig.Await(s.ctx, changeTimeout, func() error {
		leader, err := s.Leader(s.ctx, leaderWait)
		if err != nil {
			return err
		}
		status, err := leader.Status(s.ctx)
		if err != nil {
			return err
		}
		if slices.Contains(status.Voters, node.Name) == votes {
			return leader.Ready(s.ctx) // a later commit covers the change
		}
		err = fmt.Errorf("the vote of %s has not changed: %s has voters %v", node, leader, status.Voters)
		if request != nil {
			err = errors.Join(err, request(leader))
		}
		return err
	}))
}

// fillLog tries to log as many bytes as the state has, which is when a snapshot
// is due. In a long run the workloads alone would take too long over that.
func (s *faultScope) fillLog(leader *rig.Node) {
	status, _ := leader.Status(s.ctx)
	key := s.newName("filler")
	for _, size := range []int{min(status.Bytes+kib, mib), 0} {
		filler := workload.Bulk{Key: key, Size: size, Timeout: time.Second}
		_ = s.Clients[0].Store(s.ctx, filler) // the snapshot is the evidence
	}
}

// lagBehindSnapshot keeps a follower down until the log that it needs is gone.
func lagBehindSnapshot(s *faultScope) bool {
	leader := s.leader()
	node := s.others(leader)[0]
	s.kill(node)
	s.fillLog(leader)
	s.sleep(2500*ms, 3500*ms)
	if !s.restart(node) {
		return false
	}
	err := rig.Await(s.ctx, 2*time.Second, func() error {
		status, err := node.Status(s.ctx)
		if err == nil && status.Snapshots == 0 {
			err = errors.New("it has installed no snapshot")
		}
		return err
	})
	if err != nil {
		s.note("%v", err)
		return false
	}
	s.note("it caught up by snapshot")
	return true
}
