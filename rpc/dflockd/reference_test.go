package dflockd_test

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

// dialAs opens a connection as dflockd's cluster client does.
func dialAs(t *testing.T, addr, ref string) conn {
	t.Helper()
	c := dial(t, addr)
	c.expect("stable-ref", ref, "", "ok")
	return c
}

// leave closes a connection, and waits until the node has noticed.
func (c conn) leave() {
	c.T.Helper()
	require.NoError(c.T, c.Conn.(*net.TCPConn).CloseWrite())
	c.ExpectEnd()
}

// awaitGrace returns when the grace of every connection closed so far is over.
func awaitGrace(t *testing.T, c gatewaytest.Cluster) {
	t.Helper()
	key := gatewaytest.Name(t)
	dial(t, c.Addr(0)).take("l", key, "0")
	last := dialAs(t, c.Addr(0), "last")
	last.expect("e", key, "", "queued")
	last.leave()
	c.AwaitClaims(t, key, 1, 0)
}

func TestAReferenceIsSetOnce(t *testing.T) {
	_, a, _, _ := start(t)
	for _, bad := range []string{"", " ", strings.Repeat("r", 65), "a\tb", "é"} {
		a.expect("stable-ref", bad, "", "error")
	}
	a.expect("stable-ref", "a "+strings.Repeat("r", 62), "_", "ok")
	a.expect("stable-ref", "another", "", "error")
	a.expect("barrier", "_", "", "ok")
}

func TestAHoldUnderAReferenceOutlivesItsConnection(t *testing.T) {
	c, plain, _, key := start(t)
	for node, take := range [][2]string{{"l", "0"}, {"e", ""}} {
		key := key + take[0]
		first := dialAs(t, c.Addr(0), "me")
		token := first.take(take[0], key, take[1])
		first.leave()
		awaitGrace(t, c)
		plain.expect("l", key, "0", "timeout")
		dialAs(t, c.Addr(1), "somebody else").expect("l", key, "0", "timeout")

		again := dialAs(t, c.Addr(node), "me")
		require.Equal(t, token, again.take(take[0], key, take[1]))
		again.expect("r", key, token, "ok")
		require.NotEqual(t, token[16:], again.take("l", key, "0")[16:])
	}
}

func TestAHoldUnderAReferenceEndsWithItsLease(t *testing.T) {
	c, plain, _, key := start(t)
	a := dialAs(t, c.Addr(0), "me")
	a.send("l", key, "0 1")
	token := a.grant("ok", "1")
	a.leave()
	plain.take("l", key, "25")
	dialAs(t, c.Addr(1), "me").expect("n", key, token, "error")
}

func TestAnOpenConnectionKeepsItsClaims(t *testing.T) {
	c, _, _, key := start(t)
	a, b := dialAs(t, c.Addr(0), "me"), dialAs(t, c.Addr(0), "me")
	a.take("l", key, "0")
	a.expect("l", key, "0", "timeout")
	b.expect("l", key, "0", "timeout")
	a.expect("e", key, "", "queued")
	b.expect("w", key, "0", "error_not_enqueued")
	b.expect("e", key, "", "queued")
	c.AwaitClaims(t, key, 1, 2)

	require.NotEqual(t, a.take("sl", key, "0 2"), a.take("sl", key, "0 2"))
	b.expect("sl", key, "0 2", "timeout")
}

func TestARenewalMovesAHoldToItsConnection(t *testing.T) {
	c, _, _, key := start(t)
	for node := range 2 {
		acquiring, renewing := dialAs(t, c.Addr(0), "me"), dialAs(t, c.Addr(node), "me")
		token := acquiring.take("sl", key, "0 1")
		renewing.expect("sn", key, token+" 60", "ok 60")
		acquiring.leave()
		dialAs(t, c.Addr(node), "me").expect("sl", key, "0 1", "timeout")
		dialAs(t, c.Addr(2), "me").expect("sl", key, "0 2", "error_limit_mismatch")
		dialAs(t, c.Addr(2), "me").expect("sr", key, token, "ok")
		renewing.expect("sn", key, token, "error")
	}
}

func TestATokenWorksWithOrWithoutAReference(t *testing.T) {
	c, plain, _, key := start(t)
	named := dialAs(t, c.Addr(1), "me")
	for _, pair := range [][2]conn{{plain, named}, {named, plain}} {
		token := pair[0].take("l", key, "0")
		pair[1].expect("r", key, token[:16]+strings.Repeat("0", 16), "error")
		pair[1].expect("n", key, strings.Repeat("0", 16)+token[16:], "error")
		pair[1].expect("n", key, token, "ok 33")
		pair[1].expect("r", key, token, "ok")
	}
}

func TestANewConnectionTakesOverAPlace(t *testing.T) {
	for _, way := range [][2]string{{"l", "l"}, {"e", "w"}, {"w", "w"}, {"e", "l"}} {
		t.Run(way[0]+" then "+way[1], func(t *testing.T) {
			c, holder, behind, key := start(t)
			token := holder.take("l", key, "0")
			first, second := dialAs(t, c.Addr(0), "me"), dialAs(t, c.Addr(1), "me")
			if way[0] != "l" {
				first.expect("e", key, "", "queued")
			}
			if way[0] != "e" {
				first.send(way[0], key, "600")
			}
			c.AwaitClaims(t, key, 1, 1)
			behind.expect("e", key, "", "queued")
			first.leave()
			second.send(way[1], key, "600")
			awaitGrace(t, c)
			c.AwaitClaims(t, key, 1, 2)
			holder.expect("r", key, token, "ok")
			second.grant("ok", "33")
		})
	}
}

func TestAGrantThatNobodyCollectsIsGivenBack(t *testing.T) {
	for _, blocked := range []string{"l", "e", "w"} {
		t.Run(blocked, func(t *testing.T) {
			c, holder, _, key := start(t)
			token := holder.take("l", key, "0")
			gone := dialAs(t, c.Addr(1), "me")
			if blocked == "l" {
				gone.send("l", key, "600 600")
			} else {
				gone.expect("e", key, "600", "queued")
			}
			if blocked == "w" {
				gone.send("w", key, "600")
			}
			c.AwaitClaims(t, key, 1, 1)
			gone.leave()
			holder.expect("r", key, token, "ok")
			holder.take("l", key, "25")
		})
	}
}

func TestALateReleaseCannotEndAHoldThatWasAcquiredAgain(t *testing.T) {
	c, plain, _, key := start(t)
	stalled := dialAs(t, c.Addr(2), "me")
	token := dialAs(t, c.Addr(0), "me").take("l", key, "0")
	require.Equal(t, token, dialAs(t, c.Addr(1), "me").take("l", key, "0"))

	stalled.expect("n", key, token, "ok 33")
	stalled.expect("r", key, token, "error")
	plain.expect("l", key, "0", "timeout")
	dialAs(t, c.Addr(2), "me").expect("r", key, token, "ok")
}

func TestAReferenceIsOfNoUseToAnotherCredential(t *testing.T) {
	c, _, _, key := start(t)
	token := dialAs(t, c.Addr(0), "me").take("l", key, "0")
	stranger := c.Attach(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}), func(env *gateway.Env) {
		env.Authenticate = func(context.Context, net.Conn, string) (gateway.Rights, error) {
			return gateway.Rights{Name: "stranger"}, nil
		}
	})
	dialAs(t, stranger, "me").expect("l", key, "0", "timeout")
	require.Equal(t, token, dialAs(t, c.Addr(1), "me").take("l", key, "0"))
}

func TestAClusterClientSurvivesTheLossOfItsNodeAndTheLeader(t *testing.T) {
	t.Parallel()
	c := suite.Private(t)
	links, crash := context.WithCancel(t.Context())
	defer crash()
	doomed := c.Attach(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}), gatewaytest.Until(links))
	one, two := c.Followers(t)
	token := dialAs(t, doomed, "holder").take("l", "k", "0")
	dialAs(t, doomed, "waiter").expect("e", "k", "40", "queued")
	dial(t, two).expect("e", "k", "", "queued")

	crash()
	c.KillLeader(t)
	waiter := dialAs(t, one, "waiter")
	waiter.send("w", "k", "60")
	holder := dialAs(t, two, "holder")
	holder.expect("n", "k", token, "ok 33")
	holder.expect("r", "k", token, "ok")
	require.Greater(t, fence(t, waiter.grant("ok", "40")), fence(t, token))
}

func TestANodeThatStopsLetsItsPlacesBeTakenOver(t *testing.T) {
	c, holder, behind, key := start(t)
	running, stop := context.WithCancel(t.Context())
	defer stop()
	first := dialAs(t, c.Attach(t, func(_ context.Context, l net.Listener, env gateway.Env) error {
		return dflockd.Serve(running, l, env, dflockd.Config{})
	}), "me")
	second := dialAs(t, c.Addr(1), "me")
	token := holder.take("l", key, "0")
	first.expect("e", key, "", "queued")
	behind.expect("e", key, "", "queued")

	stop()
	first.ExpectEnd()
	second.expect("e", key, "", "queued")
	holder.expect("r", key, token, "ok")
	second.take("w", key, "25")
}

func TestANodeThatIsCutOffSendsAClusterClientOn(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a leader for 10 s")
	}
	c, plain, _, key := start(t)
	links, cut := context.WithCancel(t.Context())
	defer cut()
	a := dialAs(t, c.Attach(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}), gatewaytest.Until(links)), "me")
	a.send("l", key, "0 600")
	token := a.grant("ok", "600")

	cut()
	a.expect("n", key, token, "error_not_leader")
	a.leave()
	plain.expect("l", key, "0", "timeout")
	dialAs(t, c.Addr(1), "me").expect("n", key, token, "ok 33")
}
