package httpapi_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/httpapi"
)

var public = []string{"GET /healthz", "GET /readyz", "GET /v1/openapi.yaml"}

func TestEveryOtherRouteNeedsACredential(t *testing.T) {
	t.Parallel()
	c := at(t, secured, 0)
	for _, route := range append(httpapi.Routes(), "GET /debug/pprof/") {
		method, path, _ := strings.Cut(route, " ")
		if slices.Contains(public, route) {
			testkit.Eventually(t, route, func() bool { return c.do(method, path, nil).status == http.StatusOK })
			continue
		}
		for _, stranger := range []caller{c, c.as("wrong-0123456789abcdef"), c.with("Authorization", "Basic "+rootToken)} {
			a := stranger.do(method, path, nil)
			a.refused(http.StatusUnauthorized, "unauthenticated")
			require.Contains(t, a.header.Get("WWW-Authenticate"), "Bearer")
		}
	}
}

func TestOnlyAdministratorsBreakAndProfile(t *testing.T) {
	t.Parallel()
	root, user := at(t, secured, 0).as(rootToken), at(t, secured, 1).as(userToken)
	hold := user.post("locks/acquire", object{"name": unique(t)}).ok()
	require.Contains(t, root.get("locks", "prefix", hold["name"].(string)).raw, `"label":"user via HTTP from 127.`)
	victim := object{"name": hold["name"], "token": hold["token"]}
	user.post("locks/break", victim).refused(http.StatusForbidden, "denied")
	require.True(t, user.valid(hold))
	root.post("locks/break", victim).ok()
	next := user.post("locks/acquire", object{"name": hold["name"]}).ok()
	root.post("locks/break", victim).refused(http.StatusGone, "not_held")
	require.True(t, user.valid(next))

	user.do(http.MethodGet, "/debug/pprof/heap", nil).refused(http.StatusForbidden, "denied")
	require.Equal(t, "profile", root.do(http.MethodGet, "/debug/pprof/heap", nil).raw)
	at(t, open, 0).do(http.MethodGet, "/debug/pprof/heap", nil).refused(http.StatusNotFound, "no_route")
}

func TestAScopeBoundsEveryRoute(t *testing.T) {
	t.Parallel()
	root, team := at(t, secured, 0).as(rootToken), at(t, secured, 1).as(scopedToken)
	theirs := root.post("locks/acquire", object{"name": unique(t)}).ok()
	named := object{"name": theirs["name"]}
	outside := map[string]any{
		"POST /v1/locks/acquire": object{"name": "team/a/x", "and": []any{"x"}}, "POST /v1/locks/extend": theirs,
		"POST /v1/locks/release": theirs,
		"POST /v1/locks/break":   named, "POST /v1/counters/add": named, "POST /v1/counters/compare-and-swap": named,
		"POST /v1/sequences/next": named, "POST /v1/values/put": named, "POST /v1/values/delete": named,
		"POST /v1/signals/emit": object{"channel": "x"}, "POST /v1/signals/consume": object{"pattern": "*.x", "group": "g"},
		"GET /v1/locks/inspect": "?name=x", "GET /v1/locks/validate": "?name=x&token=1", "GET /v1/locks/watch": "?prefix=team/",
		"GET /v1/counters": "?name=x", "GET /v1/values": "?name=x", "GET /v1/signals/listen": "?pattern=>",
	}
	nameless := []string{
		"GET /v1/locks", "GET /v1/status", "GET /metrics", "POST /v1/sessions/open", "POST /v1/sessions/renew",
		"POST /v1/sessions/close",
	}
	for _, route := range httpapi.Routes() {
		method, path, _ := strings.Cut(route, " ")
		switch request := outside[route].(type) {
		case string:
			team.do(method, path+request, nil).refused(http.StatusForbidden, "denied")
		case object:
			team.do(method, path, request).refused(http.StatusForbidden, "denied")
		default:
			require.Contains(t, append(nameless, public...), route, "a new route needs a case here")
		}
	}
	team.post("locks/acquire", named).refused(http.StatusForbidden, "denied")
	team.stream(http.MethodGet, "signals/listen?pattern=team.*", nil)

	session := team.post("sessions/open", nil).ok()
	mine := []any{"team/a/1", "team/a/deep/2", "team/b/1", "team/b/2"}
	for _, name := range append(mine, "team/", "team/aa", "team/c/1") {
		root.post("locks/acquire", object{"name": name, "session": session["session"]}).ok()
		root.post("locks/acquire", object{"name": name}).refused(http.StatusConflict, "busy")
	}
	for limit := 1; limit <= 5; limit++ {
		require.Equal(t, mine, team.names("", limit))
	}
	require.Equal(t, mine[2:], team.names("team/b", 1))
	require.Empty(t, team.names("team/c", 1))
	require.NotContains(t, team.get("status").raw, "team/c/1")
	team.post("sessions/close", session).ok()
}

func TestOtherOriginsAreRefused(t *testing.T) {
	t.Parallel()
	c, lock := at(t, open, 0), object{"name": unique(t)}
	for _, page := range []caller{
		c.with("Origin", "https://elsewhere.test"), c.with("Origin", "null"), c.with("Origin", "http://127.0.0.1:1"),
		c.with("Sec-Fetch-Site", "cross-site"), c.with("Sec-Fetch-Site", "same-site"),
	} {
		page.post("locks/acquire", lock).refused(http.StatusForbidden, "cross_origin")
		page.get("locks").refused(http.StatusForbidden, "cross_origin")
		require.Empty(t, page.do(http.MethodOptions, "/v1/locks/acquire", nil).header.Get("Access-Control-Allow-Origin"))
	}
	c.with("Origin", c.base).post("locks/acquire", lock).ok()
	dashboard := c.with("Sec-Fetch-Site", "same-site").do(http.MethodGet, "/", nil)
	require.Equal(t, http.StatusOK, dashboard.status, "a link from another node's dashboard")
	require.Contains(t, dashboard.header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
}

func TestAStrangeHostNameNeedsAToken(t *testing.T) {
	t.Parallel()
	c := at(t, open, 0)
	for _, host := range []string{"elsewhere.test:21618", "127.0.0.1.elsewhere.test", "localhost.elsewhere.test",
		"sub.locks.test", "test."} {
		c.with("Host", host).with("Origin", "http://"+host).get("locks").refused(http.StatusMisdirectedRequest, "unknown_host")
		c.with("Host", host).as("anything").get("locks").refused(http.StatusMisdirectedRequest, "unknown_host")
		at(t, secured, 0).with("Host", host).as(userToken).get("locks").ok()
	}
	for _, host := range []string{"localhost:21618", "localhost.", "[::1]:80", "[::1]", "192.0.2.1", "n1:21618",
		"locks.TEST.:443"} {
		c.with("Host", host).get("locks").ok()
	}
}
