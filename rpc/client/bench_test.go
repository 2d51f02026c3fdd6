package client_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

// BenchmarkCycle is one client's acquire and release, with the nodes in its own process.
func BenchmarkCycle(b *testing.B) {
	cl := clustertest.Start(b)
	for _, mode := range []struct {
		name      string
		fast      bool
		transport client.Transport
		opts      []client.Option
	}{
		{"durable", false, client.TCP, nil}, {"fast/tcp", true, client.TCP, nil}, {"fast/automatic", true, client.Automatic, nil},
		{"cached", false, client.TCP, []client.Option{client.Cached()}},
	} {
		b.Run(mode.name, func(b *testing.B) {
			c := cl.Client(b, func(cfg *client.Config) { cfg.Fast, cfg.Transport = mode.fast, mode.transport })
			b.ReportAllocs()
			for b.Loop() {
				h, err := c.Lock(b.Context(), "k", mode.opts...)
				if err == nil {
					err = h.Unlock(b.Context())
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

// BenchmarkBatch is the same for 256 names at a time.
func BenchmarkBatch(b *testing.B) {
	c := clustertest.Start(b).Client(b, func(cfg *client.Config) { cfg.Fast = true })
	batch, names, futures := c.Batch(), make([]string, 256), make([]*client.Future, 256)
	for i := range names {
		names[i] = "batch." + strconv.Itoa(i)
	}
	b.ReportAllocs()
	for b.Loop() {
		for i, name := range names {
			futures[i] = batch.TryLock(name)
		}
		require.NoError(b, batch.Wait(b.Context()))
		for _, f := range futures {
			h, err := f.Wait(b.Context())
			if err != nil {
				b.Fatal(err)
			}
			batch.Unlock(h)
		}
		require.NoError(b, batch.Wait(b.Context()))
	}
}
