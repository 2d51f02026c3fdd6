package dflockd_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

func TestBadRequestsLeaveTheConnectionOpen(t *testing.T) {
	_, a, _, key := start(t)
	for _, bad := range [][3]string{
		{"L", key, "0"}, {"", "", ""}, {"auth", "_", "secret"}, {"l", "", "0"}, {"l", "a b", "0"}, {"l", "a\tb", "0"},
		{"l", key, ""}, {"l", key, "-1"}, {"l", key, "0.5"}, {"l", key, "0 0"}, {"l", key, "0 1 1"}, {"l", key, "9223372037"},
		{"r", key, ""}, {"r", key, "junk"}, {"n", key, ""}, {"e", key, "0"}, {"w", key, ""}, {"sl", key, "0"},
		{"sl", key, "0 0"}, {"se", key, ""}, {"listen", "a.>.b", ""}, {"listen", "a*", ""}, {"unlisten", "a>", ""},
		{"signal", "a.*", "x"}, {"signal", "a", " "}, {"signal", "a", strings.Repeat("x", 65531)},
	} {
		a.expect(bad[0], bad[1], bad[2], "error")
	}
	a.Send("l\r\n" + key + strings.Repeat("k", 255-len(key)) + "\r\n 9223372036\t9223372036 \r\n")
	a.grant("ok", "9223372036")
}

func TestInputThatClosesTheConnection(t *testing.T) {
	for name, input := range map[string]string{
		"long line": "l\n" + strings.Repeat("k", 257), "unfinished request": "l\nk", "web page": "POST / HTTP/1.1\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			c, a, idle, key := start(t)
			idle.send("l", key+"idle", "0 600")
			token := idle.grant("ok", "600")
			a.send("l", key, "0 600")
			a.grant("ok", "600")
			a.Send(input)
			require.Equal(t, "error", a.Line())
			a.ExpectEnd()
			c.AwaitClaims(t, key, 0, 0)
			idle.expect("r", key+"idle", token, "ok")
		})
	}
}

func TestACloseIsNotHiddenBehindABacklog(t *testing.T) {
	c, a, b, key := start(t)
	b.send("l", key, "0 600")
	b.grant("ok", "600")
	a.send("l", key, "600")
	c.AwaitClaims(t, key, 1, 1)
	a.Send(strings.Repeat("ping\n_\n\n", 33_000))
	a.Hangup()
	c.AwaitClaims(t, key, 1, 0)
}

func TestAuth(t *testing.T) {
	c, _, _, key := start(t)
	addr := c.Attach(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}), gatewaytest.Admitting("sesame", key))
	for _, first := range []string{"auth\n_\nwrong\n", "auth\n_\n\n", "ping\n_\nsesame\n", strings.Repeat("x", 300)} {
		stranger := dial(t, addr)
		stranger.Send(first)
		require.Equal(t, "error_auth", stranger.Line())
		stranger.ExpectEnd()
	}
	a := dial(t, addr)
	a.expect("auth", "_", " sesame ", "ok")
	a.expect("auth", "_", "sesame", "error")
	a.take("l", key+"mine", "0")
	a.take("sl", key+"mine", "0 2")
	a.expect("listen", key+">", "", "ok")
	for _, denied := range [][3]string{{"l", "theirs", "0"}, {"se", "theirs", "2"}, {"listen", ">", ""},
		{"listen", "*.x", ""}, {"signal", "theirs", "x"}} {
		a.expect(denied[0], denied[1], denied[2], "error")
	}
}

func TestSignalsCrossNodes(t *testing.T) {
	c, a, b, key := start(t)
	b.expect("signal", key+"x", "nobody", "ok 0")
	for _, pattern := range []string{"*", "*", ">"} {
		a.expect("listen", key+pattern, "", "ok")
	}
	for _, payload := range []string{" with  spaces ", strings.Repeat("x", 65531-len(key+"x"))} {
		b.expect("signal", key+"x", payload, "ok 1")
		require.Equal(t, "sig "+key+"x "+payload, a.Line())
	}

	_, err := c.Client(t).Emit(t.Context(), key+"x", []byte("forged\nok"))
	require.NoError(t, err)
	a.expect("unlisten", key+">", "", "ok")
	a.expect("unlisten", key+">", "", "ok")
	b.expect("signal", key+"x.y", "unheard", "ok 0")
	b.expect("signal", key+"y", "heard", "ok 1")
	require.Equal(t, "sig "+key+"y heard", a.Line())

	a.Hangup()
	testkit.Eventually(t, "the subscription goes", func() bool {
		b.send("signal", key+"x", "anyone?")
		return b.Line() == "ok 0"
	})
}

func TestAGroupTakesTurns(t *testing.T) {
	c, a, b, key := start(t)
	a.expect("listen", key, "workers", "ok")
	b.expect("listen", key, " workers ", "ok")
	sender := dial(t, c.Addr(2))
	sender.expect("signal", key, "1", "ok 1")
	sender.expect("signal", key, "2", "ok 1")
	require.ElementsMatch(t, []string{"sig " + key + " 1", "sig " + key + " 2"}, []string{a.Line(), b.Line()})
}

func TestAStalledSubscriberHoldsUpNobodyAndIsDropped(t *testing.T) {
	c, a, _, key := start(t)
	b := dial(t, c.Addr(0))
	a.send("l", key, "0 600")
	a.grant("ok", "600")
	a.expect("listen", key, "", "ok")
	for range 200 { // more than the sockets' buffers take
		b.send("signal", key, strings.Repeat("x", 60_000))
		require.Regexp(t, "^ok [01]$", b.Line())
	}
	b.take("l", key, "25")
}
