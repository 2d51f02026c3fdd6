package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

type disk struct {
	gate    sync.Mutex
	waiting atomic.Int32
}

func (d *disk) write() error {
	d.waiting.Add(1)
	d.gate.Lock()
	defer d.gate.Unlock()
	d.waiting.Add(-1)
	return nil
}

func (d *disk) stall(t *testing.T) (resume func()) {
	d.gate.Lock()
	resume = sync.OnceFunc(d.gate.Unlock)
	t.Cleanup(resume)
	return resume
}

func TestALostElectionIsHeldAgainBeforeRaftsTimersRunOut(t *testing.T) {
	t.Parallel()
	const failureTimeout, patience = 16 * time.Second, 30 * time.Second // Raft would wait 32 s at least
	soon := func(what string, cond func() bool) { require.Eventually(t, cond, patience, time.Millisecond, what) }
	var nodes []*Node
	var join []string
	disks := make(map[*Node]*disk)
	for i := range 3 {
		d := new(disk)
		n := startLinked(t, Config{ID: fmt.Sprint("n", i), Expect: 3, Join: join, FailureTimeout: failureTimeout, Faults: Faults{BeforeWrite: d.write}})
		nodes, join, disks[n] = append(nodes, n), []string{n.Addr()}, d
	}
	soon("all have caught up", func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool {
			me := n.self.get() // once these are stored, only the log is written
			return !me.Admitted || len(me.Peers) < 2 || n.catchUp(t.Context(), 1) != nil
		})
	})
	r := nodes[0].currentReign()
	i := slices.IndexFunc(nodes, func(n *Node) bool { return n.id == r.leader })
	leader, followers := nodes[i], slices.Delete(slices.Clone(nodes), i, i+1)
	slices.SortFunc(followers, func(a, b *Node) int { return cmp.Compare(a.id, b.id) })
	candidate, longer := followers[0], followers[1]
	last := leader.raft.LastIndex()
	soon("the logs are equal", func() bool { return candidate.raft.LastIndex() == last && longer.raft.LastIndex() == last })

	// The leader's last entry reaches one follower only, and waits for its disk.
	resume := disks[longer].stall(t)
	go func() {
		_ = longer.transport.NetworkTransport.AppendEntries(longer.id, raft.ServerAddress(longer.id), &raft.AppendEntriesRequest{
			RPCHeader: header(r.leader), Term: r.term, PrevLogEntry: last, PrevLogTerm: r.term,
			Entries: []*raft.Log{{Index: last + 1, Term: r.term, Type: raft.LogNoop}},
		}, new(raft.AppendEntriesResponse))
	}()
	soon("the entry has arrived", func() bool { return disks[longer].waiting.Load() > 0 })
	require.NoError(t, leader.Close())
	soon("the shorter log stands", func() bool { return candidate.raft.CurrentTerm() > r.term })
	resume()
	soon("the longer log leads", func() bool { return longer.raft.State() == raft.Leader })
}
