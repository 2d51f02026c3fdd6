// Package peernettest opens cluster ports on loopback, for the tests of the packages that use one.
package peernettest

import (
	"cmp"
	"context"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// SlowTimeout is a failure timeout with which a busy machine fails no exchange on real time.
const SlowTimeout = 30 * time.Second

// Port is an open cluster port, and what it was made from.
type Port struct {
	*peernet.Network
	Config peernet.Config
}

// Listen opens a port for a node. What cfg leaves out gets a default.
func Listen(ctx context.Context, t testing.TB, self identity.Peer, cfg peernet.Config) Port {
	t.Helper()
	var err error
	if cfg.Guard == nil {
		cfg.Guard, err = auth.NewNode(auth.Config{})
		require.NoError(t, err)
	}
	cfg.Book, cfg.Timeouts = cmp.Or(cfg.Book, new(identity.Book)), cmp.Or(cfg.Timeouts, timing.New(SlowTimeout))
	cfg.Listen, cfg.Logger, cfg.Describe = "127.0.0.1:0", hclog.NewNullLogger(), func() identity.Peer { return self }
	network, err := peernet.Listen(ctx, cfg)
	require.NoError(t, err)
	context.AfterFunc(ctx, network.Close)
	return Port{network, cfg}
}

// Start admits every caller. The handlers must have been set.
func (p Port) Start() { go p.Serve(func(peernet.Greeting) error { return nil }) }
