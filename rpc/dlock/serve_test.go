package dlock_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/dlock"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/server"
)

var suite = gatewaytest.Suite{FrontEnd: "dlock", Configure: func(cfg *server.Config) { cfg.Dlock.Listen = gatewaytest.AnyPort }}

func TestMain(m *testing.M) { suite.Main(m) }

var serve = gatewaytest.Bind(dlock.Serve, dlock.Config{})

const (
	ping  = "11:1:1#4:ping,]"
	ok    = "5:2:ok,]"
	never = "5:false!"
)

func tagged(payload, tag string) string { return fmt.Sprintf("%d:%s%s", len(payload), payload, tag) }
func str(s string) string               { return tagged(s, ",") }
func num(n int) string                  { return tagged(fmt.Sprint(n), "#") }
func list(items ...string) string       { return tagged(strings.Join(items, ""), "]") }

func keys(names ...string) string {
	var items []string
	for _, name := range names {
		items = append(items, str(name))
	}
	return list(items...)
}

func lock(wait, release, keys string) string { return list(num(1), str("lock"), wait, release, keys) }
func try(names ...string) string             { return lock(num(0), never, keys(names...)) }
func failure(code int, text string) string   { return list(str("error"), num(code), str(text)) }

func busy(names ...string) string {
	return list(str("error"), num(120), str("Acquire timeout"), keys(names...))
}

func expect(w *gatewaytest.Wire, request, reply string) {
	w.T.Helper()
	w.Send(request)
	require.Equal(w.T, reply, w.Bytes(len(reply)))
}

func TestSeveralKeysAreAllOrNothing(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	expect(a, try(k+"1", k+"3", k+"1"), ok)
	expect(a, try(k+"1"), busy(k+"1"))
	expect(b, try(k+"3", k+"2", k+"1"), busy(k+"3", k+"1"))
	expect(b, lock("4:0.05^", never, keys(k+"2", k+"3")), busy(k+"3"))
	expect(a, try(k+"2")+try()+ping, ok+ok+ok)
	_, err := c.Client(t).TryLock(t.Context(), k+"2")
	require.ErrorIs(t, err, client.ErrBusy)

	b.Send(lock("3:inf^", never, keys(k+"1", k+"2")) + try(k+"2") + ping)
	c.AwaitClaims(t, k+"1", 1, 1)
	a.Hangup()
	expect(b, "", ok+busy(k+"2")+ok)
}

func TestAKeyIsAnyBytes(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	long := k + strings.Repeat("\x00\n\xff", 1000)
	expect(a, lock(num(30), never, keys("", long+"1")), ok)
	expect(b, try(long+"2", long+"1", ""), busy(long+"1", ""))

	expect(a, lock(num(30), never, str("xy")), ok)
	c.AwaitClaims(t, "y", 1, 0)
}

func TestReleaseAfterIgnoresTheConnection(t *testing.T) {
	_, a, b, k := suite.Pair(t)
	asked := time.Now()
	expect(a, lock(num(0), "3:2.5^", keys(k)), ok)
	a.Hangup()
	expect(b, lock(num(25), num(2), keys(k)), ok)
	require.GreaterOrEqual(t, time.Since(asked), 2500*time.Millisecond)
	expect(b, lock(num(25), num(0), keys(k)), ok)
	require.GreaterOrEqual(t, time.Since(asked), 4500*time.Millisecond)
}

func TestDisconnectingWhileBlockedFreesEverything(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	expect(b, try(k+"busy"), ok)
	expect(a, try(k)+lock(num(600), never, keys(k+"busy"))+ping, ok)
	c.AwaitClaims(t, k+"busy", 1, 1)
	a.Hangup()
	c.AwaitClaims(t, k, 0, 0)
	c.AwaitClaims(t, k+"busy", 1, 0)
}

func TestErrorsThatKeepTheConnection(t *testing.T) {
	_, a, _, k := suite.Pair(t)
	arguments := failure(4, "Not enough arguments. Syntax: api_version lock wait release key [key...]")
	wait, release := failure(100, "Acquire timeout must be int or float >= 0"),
		failure(101, "Release timeout must be False or int or float > 0")
	tooMany, notStrings := failure(102, "Attempt to lock too many keys"), failure(103, "Keys must be simple strings")
	for _, row := range [][2]string{
		{list(num(1)), arguments}, {list(num(1), str("lock"), num(0), never), arguments},
		{lock(num(-1), "0:~", num(1)), wait}, {lock(str("1"), never, keys(k)), wait}, {lock("3:nan^", never, keys(k)), wait},
		{lock(num(0), num(-1), num(1)), release}, {lock(num(0), "0:~", keys(k)), release},
		{try(slices.Repeat([]string{k}, 101)...), tooMany}, {try(slices.Repeat([]string{k}, 100)...), ok},
		{lock(num(0), never, list(str(k), num(1))), notStrings}, {lock(num(0), never, "0:~"), notStrings},
		{list(num(1), str("ping"), str("surplus")), ok},
	} {
		expect(a, row[0], row[1])
	}
}

func TestErrorsThatCloseTheConnection(t *testing.T) {
	c, _, _, _ := suite.Pair(t)
	deep := list()
	for range 100 {
		deep = list(deep)
	}
	for request, reply := range map[string]string{
		"hello":                   failure(1, "Invalid length prefix"),
		"0000000001:":             failure(1, "Invalid length prefix"),
		"131073:":                 failure(1, "Too long tnetstring"),
		str("lock"):               failure(1, "Invalid command data, expected list encoded in tnetstring"),
		list():                    failure(1, "Empty command sequence"),
		list(num(2), str("ping")): failure(2, "Unsupported API version: 2"),
		list(num(1), str("nope")): failure(3, "Unknown message type: 'nope'"),
		list("9:x,"):              "",
		list("3:1.5#"):            "",
		deep:                      "",
	} {
		w := gatewaytest.Dial(t, c.Addr(0))
		expect(w, request+ping, reply)
		w.ExpectEnd()
	}
}

func TestCredentials(t *testing.T) {
	c, _, _, k := suite.Pair(t)
	stranger := gatewaytest.Dial(t, c.Attach(t, serve, gatewaytest.Admitting("a token")))
	expect(stranger, try(k), failure(1, "unknown token"))
	stranger.ExpectEnd()

	scoped := gatewaytest.Dial(t, c.Attach(t, serve, gatewaytest.Admitting("", k)))
	expect(scoped, try(k, "theirs"), failure(103, "Key is outside this credential's prefixes"))
	expect(scoped, try(k, k+strings.Repeat("x", 600)), ok)
}

func TestABrokenLockClosesItsConnection(t *testing.T) {
	c, a, _, k := suite.Pair(t)
	expect(a, try(k), ok)
	_, err := c.Client(t).Break(t.Context(), k, 0)
	require.NoError(t, err)
	a.ExpectEnd()
}

func TestAFailoverIsOnlyADelay(t *testing.T) {
	t.Parallel()
	c := suite.Private(t)
	one, two := c.Followers(t)
	a, b := gatewaytest.Dial(t, one), gatewaytest.Dial(t, two)
	expect(a, try("k"), ok)
	b.Send(lock(num(60), never, keys("k")))
	c.AwaitClaims(t, "k", 1, 1)

	c.KillLeader(t)
	expect(a, try("other")+try("k"), ok+busy("k"))
	c.AwaitClaims(t, "k", 1, 1)
	a.Hangup()
	expect(b, "", ok)
}

func TestANodeThatIsCutOffClosesFirst(t *testing.T) {
	t.Parallel()
	suite.Shared(t).CheckCutOff(t, serve, func(w *gatewaytest.Wire, name string) { expect(w, try(name), ok) })
}

func TestAnIdleCachedHoldIsRecalled(t *testing.T) {
	c, a, _, k := suite.Pair(t)
	gatewaytest.Cache(t, c.Cluster, k+"1")
	gatewaytest.Cache(t, c.Cluster, k+"2")
	expect(a, try(k+"1", k+"2"), ok)
}
