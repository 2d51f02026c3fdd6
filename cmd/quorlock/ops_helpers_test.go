package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// workload is a client that keeps one lock while two others fight over a
// second. Any error, lost hold or token out of order fails the test.
type workload struct {
	t      *testing.T
	kept   *client.Hold
	cycles [2]atomic.Int64
	finish func() // must run before the nodes are stopped
}

func startWorkload(t *testing.T, c *testCluster) *workload {
	t.Helper()
	longLived := func(cfg *client.Config) { cfg.SessionTTL = patience }
	w := &workload{t: t, kept: mustTake(t, c.dial(t, longLived), "load.kept")}
	var workers sync.WaitGroup
	var done atomic.Bool
	var highest atomic.Uint64
	for i := range w.cycles {
		cl := c.dial(t, longLived)
		workers.Go(func() {
			for !done.Load() {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				hold, err := cl.Lock(ctx, "load.contended")
				ok := assert.NoError(t, err) && assert.Greater(t, hold.Token(), highest.Swap(hold.Token())) && assert.NoError(t, hold.Unlock(ctx))
				if cancel(); !ok {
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

// check waits until both fighters have got on, and sees that the kept lock stands.
func (w *workload) check() {
	w.t.Helper()
	for i := range w.cycles {
		before := w.cycles[i].Load()
		awaitThat(w.t, "the load gets on", func() bool { return w.cycles[i].Load() > before+1 })
	}
	require.NoError(w.t, w.kept.Err())
}

func mustTake(t *testing.T, cl *client.Client, name string, opts ...client.Option) *client.Hold {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	hold, err := cl.Lock(ctx, name, opts...)
	require.NoError(t, err)
	return hold
}

// ownStatus returns what a node says of itself, or nothing if it does not answer.
func (n *testNode) ownStatus() client.Status {
	cfg := n.cluster.config()
	cfg.Servers, cfg.ReadFrom, cfg.Lazy = nil, n.clientAddr, true
	cl, err := client.Dial(context.Background(), cfg)
	require.NoError(n.cluster.t, err)
	defer func() { _ = cl.Close() }()
	status, _ := cl.Status(context.Background())
	return status
}

// awaitMembers waits until a node lists these members. A "?" marks a non-voter.
func (n *testNode) awaitMembers(want string) {
	n.cluster.t.Helper()
	awaitThat(n.cluster.t, fmt.Sprintf("%s has the members %s", n.id, want), func() bool { return n.memberList() == want })
}

func (n *testNode) memberList() string {
	var ids []string
	for _, m := range n.ownStatus().Members {
		if ids = append(ids, m.ID); !m.Voter {
			ids[len(ids)-1] += "?"
		}
	}
	return strings.Join(ids, " ")
}

func (n *testNode) wipeFolder() {
	n.kill()
	require.NoError(n.cluster.t, os.RemoveAll(n.dataDir))
}

// grantsNothing gives some nodes several election timeouts in which to grant a lock.
func grantsNothing(t *testing.T, nodes ...*testNode) {
	t.Helper()
	cfg := client.Config{Timeout: 3 * time.Second}
	for _, n := range nodes {
		n.awaitOutput(t, "listening")
		cfg.Servers = append(cfg.Servers, n.clientAddr)
	}
	cl, err := client.Dial(t.Context(), cfg)
	if err == nil {
		_ = cl.Close()
	}
	require.ErrorIs(t, err, client.ErrUnavailable)
}

// failsWith runs a client command that must fail and say why.
func (c *testCluster) failsWith(t *testing.T, reason string, args ...string) {
	t.Helper()
	o := c.run(t, args...)
	require.NotZero(t, o.status, o)
	require.Contains(t, o.stderr, reason)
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
