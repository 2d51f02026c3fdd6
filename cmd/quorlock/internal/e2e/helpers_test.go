package e2e

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// workload is a client that keeps one lock while two others contend for a
// second. Any error, lost hold or token out of order fails the test.
type workload struct {
	t      *testing.T
	kept   *client.Hold
	cycles [2]atomic.Int64
	finish func() // must run before the nodes are stopped
}

func startWorkload(t *testing.T, c *harness.Cluster) *workload {
	t.Helper()
	longLived := func(cfg *client.Config) { cfg.SessionTTL = harness.Timeout }
	w := &workload{t: t, kept: harness.MustLock(t, c.Dial(t, longLived), "load.kept")}
	var workers sync.WaitGroup
	var done atomic.Bool
	var highest atomic.Uint64
	for i := range w.cycles {
		cl := c.Dial(t, longLived)
		workers.Go(func() {
			for !done.Load() {
				ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
				hold, err := cl.Lock(ctx, "load.contended")
				ok := assert.NoError(t, err) && assert.Greater(t, hold.Token(), highest.Swap(hold.Token())) &&
					assert.NoError(t, hold.Unlock(ctx))
				cancel()
				if !ok {
					return
				}
				w.cycles[i].Add(1)
			}
		})
	}
	w.finish = func() {
		done.Store(true)
		workers.Wait()
	}
	return w
}

// check waits until both contenders have made progress, and checks that the kept lock is held.
func (w *workload) check() {
	w.t.Helper()
	for i := range w.cycles {
		before := w.cycles[i].Load()
		testkit.Eventually(w.t, "the load makes progress", func() bool { return w.cycles[i].Load() > before+1 })
	}
	require.NoError(w.t, w.kept.Err())
}

// grantsNothing gives some nodes several election timeouts in which to grant a lock.
func grantsNothing(t *testing.T, nodes ...*harness.Node) {
	t.Helper()
	cfg := client.Config{Timeout: 3 * time.Second}
	for _, n := range nodes {
		n.AwaitOutput(t, "listening")
		cfg.Servers = append(cfg.Servers, n.ClientAddr)
	}
	cl, err := client.Dial(t.Context(), cfg)
	if err == nil {
		_ = cl.Close()
	}
	require.ErrorIs(t, err, client.ErrUnavailable)
}

// loudLines returns the warnings and errors in a JSON log.
func loudLines(t *testing.T, log string) (loud []string) {
	t.Helper()
	for line := range strings.Lines(log) {
		var entry struct {
			Level   string `json:"@level"`
			Message string `json:"@message"`
		}
		require.NoError(t, json.Unmarshal([]byte(line), &entry), line)
		if entry.Level != "info" {
			loud = append(loud, entry.Message)
		}
	}
	return loud
}
