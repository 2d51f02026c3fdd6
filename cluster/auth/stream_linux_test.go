package auth_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/fastpath"
)

func TestBothEndsOfASecuredConnectionGetTheFastSocket(t *testing.T) {
	n := node(t, auth.Config{TokenFile: write(t, threeTokens)})
	m := meet(t, client(t, auth.Config{Token: "client-secret"}), n, clientPort).admitted(t)
	require.Implements(t, (*fastpath.EagerWriter)(nil), fastpath.Stream(m.near))
	require.Implements(t, (*fastpath.EagerWriter)(nil), fastpath.Stream(m.far))
	m.admitted(t)
}

func TestAQueuePairInALongTurnHoldsUpNoRevocation(t *testing.T) {
	t.Parallel()
	path := write(t, threeTokens)
	n := node(t, auth.Config{TokenFile: path})
	log := watch(t, n)
	m := meet(t, client(t, auth.Config{Token: "admin-secret"}), n, clientPort).admitted(t)
	carrier := fastpath.Stream(m.far)
	require.NoError(t, new(fastpath.Reader).Pump(carrier, func() fastpath.Expectation {
		rewrite(t, path, "node-secret role=node")
		log.await(t, "ada: wrong token")
		return fastpath.Nothing
	}))
	awaitEnd(t, m.near)
}
