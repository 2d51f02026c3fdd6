package e2e

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// TestLocksOutliveFaults keeps the same holds and the same contenders through
// one fault after another.
func TestLocksOutliveFaults(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	longLease := func(cfg *client.Config) { cfg.SessionTTL = 2 * harness.Timeout }
	ctx := t.Context()

	hold, err := c.Dial(t, longLease).Lock(ctx, "kept.durable")
	require.NoError(t, err)
	fast, err := c.Dial(t, longLease).Lock(ctx, "kept.fast", client.Fast())
	for err != nil || fast.Confirm(ctx) != nil { // a stall before its commit may lose a fast hold
		fast, err = c.Dial(t, longLease).Lock(ctx, "kept.fast", client.Fast())
		require.True(t, err == nil || errors.Is(err, client.ErrLost), "%v", err)
	}
	job := startJob(t, c, "--ttl", "80", "kept.run")
	kept := map[string]uint64{"kept.durable": hold.Token(), "kept.fast": fast.Token(), "kept.run": job.token}
	waiter, err := c.Dial(t, longLease).Enqueue(ctx, "kept.durable")
	require.NoError(t, err)

	var ledger ledger
	stop := ledger.contend(t, c, longLease)
	defer stop()

	check := func(fault string) {
		t.Helper()
		follower := c.Follower()
		ledger.awaitProgress(t, fault)
		for name, token := range kept {
			validate := func(token uint64) (o harness.Outcome) {
				testkit.Eventually(t, "the follower can tell", func() bool {
					o = c.Run(t, "validate", "--servers", follower.ClientAddr, name, strconv.FormatUint(token, 10))
					return o.Status != exit.Unavailable // as in an election that a busy machine has caused
				})
				return o
			}
			require.Equal(t, harness.Outcome{Stdout: "valid\n"}, validate(token), "%s, %s", name, fault)
			require.Equal(t, harness.Outcome{Stdout: "not valid\n", Status: 1}, validate(token+1), "%s, %s",
				name, fault)
			require.Equal(t, exit.No, c.Run(t, "run", "-n", name, "--", "true").Status, "%s, %s", name, fault)
		}
		require.NoError(t, errors.Join(hold.Err(), fast.Err()), fault)
		require.True(t, job.Running(), "%s: %s", fault, job.Output())
		require.False(t, waiter.Ready(), fault)
	}
	ledger.awaitProgress(t, "before any fault")

	old := c.AwaitLeader()
	old.Kill()
	require.NotEqual(t, old.ID, c.AwaitLeader().ID)
	check("after SIGKILL of the leader")
	c.Start()

	for _, node := range c.Nodes {
		node.Freeze() // so that none sees another go
	}
	for _, node := range c.Nodes {
		node.Kill()
	}
	require.Equal(t, exit.Unavailable, c.Run(t, "status").Status)
	c.Start()
	check("after SIGKILL of all three")

	old = c.AwaitLeader()
	old.Freeze()
	c.AwaitLeader()
	ledger.awaitProgress(t, "while the leader is stopped")
	require.NoError(t, fast.Unlock(ctx, client.Durable()))
	old.Thaw()
	o := c.Run(t, "validate", "--servers", old.ClientAddr, "kept.fast", strconv.FormatUint(fast.Token(), 10))
	require.Contains(t, []int{exit.No, exit.Unavailable}, o.Status,
		"the thawed leader vouched for a released token: %v", o)
	fast, err = c.Dial(t, longLease).Lock(ctx, "kept.fast")
	require.NoError(t, err)
	require.Greater(t, fast.Token(), kept["kept.fast"])
	kept["kept.fast"] = fast.Token()
	check("after SIGSTOP and SIGCONT of the leader")

	require.NoError(t, hold.Unlock(ctx))
	next, err := waiter.Wait(ctx)
	require.NoError(t, err, "the waiter lost its place")
	require.Greater(t, next.Token(), fast.Token())
	require.Zero(t, job.finish(t).Status)

	stop()
	require.Equal(t, ledger.updates.Load(), ledger.balance.Load(), "an update was lost")
	require.Equal(t, strconv.FormatUint(ledger.updates.Load(), 10), c.Must(t, "counter", "get", "ledger"),
		"an addition was lost or repeated")
}

// ledger is a resource with no protection but the lock.
type ledger struct {
	balance, lastToken, updates atomic.Uint64
	turns                       [4]atomic.Uint64 // by contender
}

// contend starts a client for each guarantee and carrier.
func (l *ledger) contend(t *testing.T, c *harness.Cluster, configure func(*client.Config)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for i := range l.turns {
		cl := c.Dial(t, configure, func(cfg *client.Config) {
			cfg.Fast = i&1 != 0
			if i&2 != 0 {
				cfg.Transport = client.TCP
			}
		})
		running.Go(func() {
			for ctx.Err() == nil {
				err := l.update(ctx, t, cl)
				if err == nil {
					l.turns[i].Add(1)
				} else if mayLose := i&1 != 0; ctx.Err() == nil && (!mayLose || !errors.Is(err, client.ErrLost)) {
					t.Errorf("contender %d: %v", i, err)
					return
				}
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// update reads, lets a commit pass, and writes: any second holder loses an update.
func (l *ledger) update(ctx context.Context, t *testing.T, c *client.Client) error {
	hold, err := c.Lock(ctx, "ledger")
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	// A fast hold that is not confirmed may be lost in the middle of an update.
	if err := hold.Confirm(ctx); err != nil {
		return err
	}
	assert.Greater(t, hold.Token(), l.lastToken.Swap(hold.Token()), "tokens must rise")
	balance := l.balance.Load()
	if _, err := c.Counter("ledger").Add(ctx, 1); err != nil {
		return err
	}
	time.Sleep(time.Millisecond)
	l.balance.Store(balance + 1)
	l.updates.Add(1)
	if err := hold.Unlock(ctx); err != nil {
		t.Errorf("a committed hold was lost: %v", err)
	}
	return nil
}

func (l *ledger) awaitProgress(t *testing.T, when string) {
	t.Helper()
	for i := range l.turns {
		goal := l.turns[i].Load() + 3
		testkit.Eventually(t, fmt.Sprintf("contender %d has had turns %s", i, when), func() bool {
			return l.turns[i].Load() >= goal
		})
	}
}
