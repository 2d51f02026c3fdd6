package fsm_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const sessions, holdsEach = 100, 10_000

func millionHolds(b *testing.B) *fsm.State {
	state := fsm.New()
	for session := range locks.SessionID(sessions) {
		batch := fsm.Batch{After: state.Summary().Position, Put: []locks.Record{&locks.SessionRecord{ID: session + 1}}}
		batch.Position = fsm.Position{Epoch: 1, Seq: locks.Seq(session + 1)}
		for i := range locks.RequestID(holdsEach) {
			batch.Put = append(batch.Put, &locks.ClaimRecord{
				Name: fmt.Sprintf("large.%04d.%08d", session, i), Token: locks.Token(i + 1), Session: session + 1,
				Request: i + 1, Keys: 1, Deadline: locks.Forever,
			})
		}
		require.NoError(b, state.Apply(batch.Encode()))
	}
	return state
}

// grants is a sink that counts them.
type grants int

func (*grants) Congested() bool { return false }

func (g *grants) Deliver(r *locks.Result) {
	if r.Status == locks.Granted {
		*g++
	}
}

func resumeAll(b *testing.B, table *locks.Table) {
	var kept grants
	for id := range locks.SessionID(sessions) {
		s, req := table.Find(id+1, ""), locks.Request{Op: locks.OpKeep}
		table.Attach(s, &kept, nil)
		for req.ID = 1; req.ID <= holdsEach; req.ID++ {
			table.Do(s, &req)
		}
		table.Do(s, &locks.Request{Op: locks.OpResume})
	}
	require.EqualValues(b, sessions*holdsEach, kept)
}

// BenchmarkLoad is what a new leader does with a million holds: before it serves
// anyone, before it has served all their holders, and until it has loaded them all.
func BenchmarkLoad(b *testing.B) {
	state := millionHolds(b)
	for steps, name := range []string{"start", "and resume", "and finish"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				table, err := locks.Load(state.View().Origin(), locks.Limits{})
				require.NoError(b, err)
				if steps > 0 {
					resumeAll(b, table)
				}
				if steps > 1 {
					require.True(b, table.LoadMore(sessions*holdsEach))
				}
			}
		})
	}
}
