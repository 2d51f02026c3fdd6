package server

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Methods returns the name of every method of the control channel.
func Methods() []string { return slices.Collect(maps.Keys(methods())) }

func TestAFrontEndThatStopsEndsTheNode(t *testing.T) {
	cfg := Config{Listen: "127.0.0.1:0"}
	cfg.Node.ID, cfg.Node.DataDir, cfg.Node.Listen = "n1", t.TempDir(), cfg.Listen
	s, err := Start(cfg)
	require.NoError(t, err)
	l, err := s.listen("tcp", cfg.Listen)
	require.NoError(t, err)
	broken := errors.New("broken")
	serve := func(context.Context, net.Listener, gateway.Env) error { return broken }
	s.frontEnds = []frontEnd{{name: "test", listener: l, serve: serve}}
	s.serveFrontEnds(l.Addr())

	testkit.Eventually(t, "the node stops", func() bool {
		select {
		case <-s.Node().Done():
			return true
		default:
			return false
		}
	})
	require.ErrorIs(t, s.Close(), broken)
}

func TestTimeoutsFitTogether(t *testing.T) {
	require.Less(t, relayDialTimeout, handshakeTimeout, "a failed dial is reported under the handshake's deadline")
	require.Less(t, acceptRetryPause, refusalEvery, "a listener that keeps failing must not warn at every attempt")
}
