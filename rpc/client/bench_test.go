package client_test

import (
	"testing"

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
	}{{"durable", false, client.TCP}, {"fast/tcp", true, client.TCP}, {"fast/automatic", true, client.Automatic}} {
		b.Run(mode.name, func(b *testing.B) {
			c := cl.Client(b, func(cfg *client.Config) { cfg.Fast, cfg.Transport = mode.fast, mode.transport })
			b.ReportAllocs()
			for b.Loop() {
				h, err := c.Lock(b.Context(), "k")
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
