package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client"
)

const patience = time.Minute

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, cond func() bool) {
	t.Helper()
	require.Eventually(t, cond, patience, 2*time.Millisecond)
}

func eachTransport(t *testing.T, test func(t *testing.T, over func(*client.Config))) {
	for _, transport := range []client.Transport{client.TCP, client.SharedMemory} {
		t.Run(transport.String(), func(t *testing.T) {
			if transport == client.SharedMemory && !fastpath.RingSupported {
				t.Skip("no shared memory on this system")
			}
			test(t, func(cfg *client.Config) { cfg.Transport = transport })
		})
	}
}
