package idempotent

import (
	"iter"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

type discard struct{}

func (discard) Deliver(*locks.Result) {}
func (discard) Congested() bool       { return false }

func TestAKeyLastsAsLongAsTheClustersOwnReceipts(t *testing.T) {
	empty := func(locks.Key) iter.Seq2[locks.Record, error] { return func(func(locks.Record, error) bool) {} }
	table, err := locks.Load(locks.Origin{From: empty}, locks.Limits{})
	require.NoError(t, err)
	table.Unfence()
	s, err := table.Open("", time.Minute, locks.Identity{})
	require.NoError(t, err)
	table.Attach(s, discard{}, nil)
	table.Do(s, &locks.Request{Op: locks.OpResume})
	table.Do(s, &locks.Request{Op: locks.OpNext, Names: []string{"n"}, Key: "k"})

	var lives []time.Duration
	for _, record := range table.Cut().Put {
		if receipt, ok := record.(*locks.ResultRecord); ok {
			lives = append(lives, receipt.Deadline.Sub(0))
		}
	}
	require.Equal(t, []time.Duration{keyLife}, lives)
}
