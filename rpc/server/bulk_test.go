package server_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

// narrowLink relays to a node's cluster port, and limits what all its connections carry there.
type narrowLink struct {
	bytesPerSecond *atomic.Int64 // zero for no limit

	mu     sync.Mutex
	idleAt time.Time // when all that was written has crossed
}

func (l *narrowLink) listen(t *testing.T, to string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go l.relay(conn, to)
		}
	}()
	return listener.Addr().String()
}

func (l *narrowLink) relay(from net.Conn, addr string) {
	defer func() { _ = from.Close() }()
	to, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer func() { _ = to.Close() }()
	go func() {
		_, _ = io.Copy(from, to)
		_ = from.Close()
	}()
	for packet := make([]byte, 8<<10); err == nil; {
		var n int
		n, err = from.Read(packet)
		time.Sleep(time.Until(l.arrival(n)))
		_, _ = to.Write(packet[:n])
	}
}

func (l *narrowLink) arrival(bytes int) time.Time {
	const burst = 10 * time.Millisecond // makes up for sleeps that end late
	rate := l.bytesPerSecond.Load()
	if rate == 0 {
		return time.Now()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if earliest := time.Now().Add(-burst); l.idleAt.Before(earliest) {
		l.idleAt = earliest
	}
	l.idleAt = l.idleAt.Add(time.Duration(bytes) * time.Second / time.Duration(rate))
	return l.idleAt
}

// narrowCluster is a cluster whose links can be narrowed, and a bystander's hold that must outlast that.
type narrowCluster struct {
	*clustertest.Cluster
	bytesPerSecond atomic.Int64
	bystander      *client.Hold
	raftTerm       uint64
}

func startNarrow(t *testing.T) (context.Context, *narrowCluster) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cl := new(narrowCluster)
	cl.Cluster = clustertest.Start(t, func(cfg *server.Config) {
		link := narrowLink{bytesPerSecond: &cl.bytesPerSecond}
		cfg.Node.Advertise, cfg.Node.SnapshotBytes = link.listen(t, cfg.Node.Listen), 1<<30
		cfg.Node.FailureTimeout = time.Second // the race detector starves the nodes, which share a process
	})
	var err error
	cl.bystander, err = cl.Client(t).Lock(ctx, "bystander")
	require.NoError(t, err)
	cl.raftTerm = cl.currentTerm(t)
	return ctx, cl
}

func (cl *narrowCluster) currentTerm(t *testing.T) uint64 {
	return cl.Server(cl.Leader(t)).Node().Status().Term
}

func (cl *narrowCluster) requireUndisturbed(t *testing.T) {
	t.Helper()
	require.Equal(t, cl.raftTerm, cl.currentTerm(t), "there was an election")
	require.NoError(t, cl.bystander.Err())
}

func TestALargeSessionEndsOverANarrowLink(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	const holds = 12_000 // 6 MiB of names
	ctx, cl := startNarrow(t)
	name := func(i int) string { return fmt.Sprint(strings.Repeat("x", 500), i) }
	large := cl.Client(t)
	batch := large.Batch()
	for i := range holds {
		batch.TryLock(name(i))
	}
	require.NoError(t, batch.Wait(ctx))
	cl.Leader(t) // both followers have it all

	cl.bytesPerSecond.Store(1 << 20)
	_ = large.Close() // it need not wait for the end of them all
	_, err := cl.Client(t).Lock(ctx, name(0), client.And(name(holds-1)))
	require.NoError(t, err)
	cl.requireUndisturbed(t)
}

func TestALargeValueCrossesANarrowLink(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	ctx, cl := startNarrow(t)
	cl.bytesPerSecond.Store(384 << 10)
	_, err := cl.Client(t).Put(ctx, "large", make([]byte, 1<<20))
	require.NoError(t, err)
	cl.requireUndisturbed(t)
}

func TestAFollowerCatchesUpOverANarrowLink(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	ctx, cl := startNarrow(t)
	c, follower := cl.Client(t), (cl.Leader(t)+1)%3
	cl.Kill(follower)
	for i := range 7 {
		_, err := c.Put(ctx, fmt.Sprint(i), make([]byte, 1<<20))
		require.NoError(t, err)
	}
	cl.bytesPerSecond.Store(2 << 20)
	cl.Restart(t, follower)
	cl.requireUndisturbed(t) // which waits for it
}

func TestOneClientHasManyReadersOfALargeValue(t *testing.T) {
	const readers = 40
	ctx, cl, _ := withDisks(t)
	writer, c := cl.Client(t), cl.Client(t)
	_, err := writer.Put(ctx, "config", make([]byte, 1<<20))
	require.NoError(t, err)
	writing, err := writer.Lock(ctx, "config")
	require.NoError(t, err)

	var reading sync.WaitGroup
	for range readers {
		reading.Go(func() {
			hold, err := c.Lock(ctx, "config", client.Shared(), client.WithValue())
			if assert.NoError(t, err) {
				assert.Len(t, hold.Value().Data, 1<<20)
			}
		})
	}
	testkit.Eventually(t, "all readers are queued", func() bool {
		lock, _ := writer.Inspect(ctx, "config")
		return lock.WaiterCount == readers
	})
	require.NoError(t, writing.Unlock(ctx))
	reading.Wait()

	require.NoError(t, writer.TransferLeadership(ctx, "")) // all forty are resumed
	require.NoError(t, c.UnlockAll(ctx))
	_, err = writer.TryLock(ctx, "config")
	require.NoError(t, err)
}
