package fsm_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// BenchmarkLoad is what a new leader does with a million holds before it serves.
func BenchmarkLoad(b *testing.B) {
	state := fsm.New()
	for session := range locks.SessionID(100) {
		batch := fsm.Batch{After: state.Summary().Position, Put: []locks.Record{&locks.SessionRecord{ID: session + 1}}}
		batch.Position = fsm.Position{Epoch: 1, Seq: locks.Seq(session + 1)}
		for i := range locks.RequestID(10_000) {
			batch.Put = append(batch.Put, &locks.ClaimRecord{
				Name: fmt.Sprintf("large.%04d.%08d", session, i), Token: locks.Token(i + 1), Session: session + 1,
				Request: i + 1, Keys: 1, Deadline: locks.Forever,
			})
		}
		require.NoError(b, state.Apply(batch.Encode()))
	}
	b.ReportAllocs()
	for b.Loop() {
		_, err := locks.Load(state.View().Origin(), locks.Limits{})
		require.NoError(b, err)
	}
}
