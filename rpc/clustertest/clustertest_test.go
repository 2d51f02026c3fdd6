package clustertest_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

// Nodes and clients are embedded in other programs, so they must leave nothing running.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m,
		// memberlist lets a probe in progress time out by itself.
		goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

func TestAClusterServesAndStops(t *testing.T) {
	cl := clustertest.Start(t)
	for _, transport := range []client.Transport{client.Automatic, client.TCP} {
		c := cl.Client(t, func(cfg *client.Config) { cfg.Transport = transport })
		held, err := c.Lock(t.Context(), transport.String())
		require.NoError(t, err)
		cl.Restart(t, cl.KillLeader(t))
		valid, err := c.Validate(t.Context(), held.Name(), held.Token())
		require.NoError(t, err)
		require.True(t, valid)
	}
}
