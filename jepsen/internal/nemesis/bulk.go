package nemesis

import (
	"fmt"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/proxy"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// These faults are legal loads that have to get through: large values, and narrow links.

const (
	kib = 1 << 10
	mib = 1 << 20 // the largest value

	// bulkTimeout is several times what the narrowest link needs for the most that is sent over it.
	bulkTimeout = 30 * time.Second
)

// withBulk gives use a client that writes large values. Afterwards that client
// must still be served, and its values are deleted.
func (s *faultScope) withBulk(use func(store func(workload.Bulk) error) bool) bool {
	c, err := s.NewBulkClient(s.ctx, s.newName("bulk"))
	defer c.Kill()
	if err != nil {
		s.note("%v", err)
		return false
	}
	var keys []string
	effective := use(func(b workload.Bulk) error {
		b.Key = fmt.Sprintf("%s.%d", c, len(keys))
		keys = append(keys, b.Key)
		return c.Store(s.ctx, b)
	})
	if s.err != nil || !s.must(c.AwaitService(s.ctx)) {
		return effective
	}
	for _, key := range keys {
		s.must(rig.Await(s.ctx, bulkTimeout, func() error {
			return c.Store(s.ctx, workload.Bulk{Key: key, Timeout: leaderWait})
		}))
	}
	return effective
}

// largeValues writes a few values, and reads each many times at once.
func largeValues(s *faultScope) bool {
	return s.withBulk(func(store func(workload.Bulk) error) (effective bool) {
		for _, size := range []int{64*kib + s.IntN(512*kib), mib} {
			readers := 1 + s.IntN(40)
			if err := store(workload.Bulk{Size: size, Readers: readers, Timeout: leaderWait}); err != nil {
				s.note("%v", err)
				continue
			}
			s.note("%d KiB had %d readers", size/kib, readers)
			effective = true
		}
		return effective
	})
}

// narrow limits each direction between any two nodes while during runs.
func (s *faultScope) narrow(rate int, during func()) bool {
	nodes := names(s.Nodes()...)
	s.note("%d KiB/s between nodes", rate/kib)
	return s.impose(during, proxy.Rule{From: nodes, To: nodes, Effect: proxy.Narrow, Rate: rate})
}

func narrowLinks(s *faultScope) bool { return s.narrow(32*kib<<s.IntN(5), s.letLast) }

// within runs a step that the cluster must manage, and notes how long it took.
func (s *faultScope) within(what string, step func() error) {
	began := s.Clock.Now()
	if err := step(); err != nil {
		s.must(fmt.Errorf("%s: %w", what, err))
		return
	}
	s.note("%s took %v", what, (s.Clock.Now() - began).Round(10*ms))
}

// narrowPut has the largest value cross links that need seconds for it. A
// stalled machine may depose a leader meanwhile, but not during every put.
func narrowPut(s *faultScope) bool {
	const puts = 3
	return s.withBulk(func(store func(workload.Bulk) error) bool {
		return s.narrow(384*kib, func() {
			for range puts {
				before := s.epoch()
				s.within("a put of 1 MiB over narrow links", func() error {
					return store(workload.Bulk{Size: mib, Timeout: bulkTimeout})
				})
				if s.err != nil || s.epoch() == before {
					return
				}
			}
			s.must(fmt.Errorf("each of %d puts of 1 MiB over narrow links ended its leader's epoch", puts))
		})
	})
}

// epoch returns the leader's, or zero if it cannot say.
func (s *faultScope) epoch() uint64 {
	status, _ := s.leader().Status(s.ctx)
	return status.Epoch
}

// narrowCatchUp has a follower fetch seconds' worth of values that it has missed.
func narrowCatchUp(s *faultScope) bool {
	const values = 4
	return s.withBulk(func(store func(workload.Bulk) error) bool {
		node := s.others(s.leader())[0]
		s.kill(node)
		for range values {
			s.must(store(workload.Bulk{Size: mib, Timeout: bulkTimeout}))
		}
		return s.narrow(mib, func() {
			if s.restart(node) {
				s.within(fmt.Sprintf("catching up on %d MiB over narrow links", values), func() error {
					return rig.Await(s.ctx, bulkTimeout, func() error { return node.Ready(s.ctx) })
				})
			}
		})
	})
}
