package httpapi_test

import (
	"context"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

const long = 600_000 // ms

func TestALockMovesBetweenNodes(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	name := unique(t)
	hold := a.post("locks/acquire", object{"name": name, "label": "nightly"}).ok()
	require.EqualValues(t, 30_000, hold["ttl_ms"])
	require.True(t, b.valid(hold))
	b.post("locks/acquire", object{"name": name}).refused(http.StatusConflict, "busy")
	_, err := open.Client(t).TryLock(t.Context(), name)
	require.ErrorIs(t, err, client.ErrBusy)

	hold["ttl_ms"] = long
	extended := b.post("locks/extend", hold).ok()
	require.Equal(t, hold["token"], extended["token"])
	require.InDelta(t, long*0.98, extended["lease_ms"], long*0.019)
	holder := c.get("locks/inspect", "name", name).ok()["holders"].([]any)[0].(object)
	require.Equal(t, "nightly", holder["label"])
	require.NotContains(t, holder, "client")
	require.Greater(t, holder["remaining_ms"], 30_000.0)

	c.post("locks/release", object{"name": name, "hold": "hr-guess"}).refused(http.StatusGone, "not_held")
	c.post("locks/release", extended).ok()
	require.False(t, a.valid(hold))
	a.post("locks/release", hold).refused(http.StatusGone, "not_held")
	a.post("locks/extend", hold).refused(http.StatusGone, "not_held")
}

func TestWaitersAreServedInOrderAndMayLeave(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	name := unique(t)
	waiting := object{"name": name, "wait_ms": long}
	hold := a.post("locks/acquire", waiting).ok()
	b.post("locks/acquire", object{"name": name, "wait_ms": 20}).refused(http.StatusConflict, "busy")

	ctx, hangUp := context.WithCancel(t.Context())
	a.until(ctx).later("locks/acquire", waiting)
	a.awaitWaiters(name, 1)
	first := b.later("locks/acquire", waiting)
	a.awaitWaiters(name, 2)
	second := c.later("locks/acquire", waiting)
	a.awaitWaiters(name, 3)
	hangUp()
	a.awaitWaiters(name, 2)

	for _, next := range []<-chan answer{first, second} {
		a.post("locks/release", hold).ok()
		hold = (<-next).ok()
		require.True(t, a.valid(hold))
	}
}

func TestAHoldExpires(t *testing.T) {
	t.Parallel()
	a, b, _ := everyNode(t, open)
	name := unique(t)
	hold := a.post("locks/acquire", object{"name": name, "ttl_ms": 2000}).ok()
	b.post("locks/acquire", object{"name": name, "wait_ms": long}).ok()
	a.post("locks/extend", hold).refused(http.StatusGone, "not_held")
}

func TestSemaphoresReadLocksAndSets(t *testing.T) {
	t.Parallel()
	a, b, _ := everyNode(t, open)
	pool, book, other := unique(t), unique(t), unique(t)
	two := a.post("locks/acquire", object{"name": pool, "limit": 3, "weight": 2}).ok()
	b.post("locks/acquire", object{"name": pool, "limit": 3}).ok()
	b.post("locks/acquire", object{"name": pool, "limit": 3}).refused(http.StatusConflict, "busy")
	b.post("locks/acquire", object{"name": pool, "limit": 4}).refused(http.StatusConflict, "limit_mismatch")
	require.EqualValues(t, 3, b.get("locks/inspect", "name", pool).ok()["limit"])
	b.post("locks/release", two).ok()
	b.post("locks/acquire", object{"name": pool, "limit": 3, "weight": 2}).ok()

	readers := []object{
		a.post("locks/acquire", object{"name": book, "shared": true}).ok(),
		b.post("locks/acquire", object{"name": book, "shared": true}).ok(),
	}
	both := object{"name": other, "and": []string{book}}
	require.Contains(t, a.post("locks/acquire", both).refused(http.StatusConflict, "busy"), book)
	for _, reader := range readers {
		a.post("locks/release", reader).ok()
	}
	hold := a.post("locks/acquire", both).ok()
	require.True(t, b.valid(object{"name": book, "token": hold["token"]}))
}

func TestASessionKeepsAndEndsItsHolds(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	mine, theirs := unique(t), unique(t)
	session := a.post("sessions/open", object{"label": "worker"}).ok()
	hold := b.post("locks/acquire", object{"name": mine, "session": session["session"]}).ok()
	require.NotContains(t, hold, "lease_ms")
	b.post("locks/extend", hold).refused(http.StatusBadRequest, "invalid")
	require.Equal(t, session["session"], c.post("sessions/renew", session).ok()["session"])
	require.NotContains(t, a.get("locks", "prefix", "~").raw, session["session"].(string)[3:])

	a.post("locks/acquire", object{"name": theirs}).ok()
	waiter := b.later("locks/acquire", object{"name": theirs, "session": session["session"], "wait_ms": long})
	a.awaitWaiters(theirs, 1)

	c.post("sessions/close", session).ok()
	require.False(t, a.valid(hold))
	(<-waiter).refused(http.StatusGone, "session_expired")
	a.post("sessions/renew", session).refused(http.StatusGone, "session_expired")
	a.post("locks/acquire", object{"name": mine, "session": session["session"]}).refused(http.StatusGone, "session_expired")
}

func TestASessionExpires(t *testing.T) {
	t.Parallel()
	a, b, _ := everyNode(t, open)
	name := unique(t)
	session := a.post("sessions/open", object{"ttl_ms": 3000}).ok()
	a.post("locks/acquire", object{"name": name, "session": session["session"]}).ok()
	b.post("locks/acquire", object{"name": name, "wait_ms": long}).ok()
	a.post("sessions/renew", session).refused(http.StatusGone, "session_expired")
}

// names pages through a listing.
func (c caller) names(prefix string, limit int) (all []any) {
	c.t.Helper()
	for cursor, more := "", true; more; {
		page := c.get("locks", "prefix", prefix, "cursor", cursor, "limit", strconv.Itoa(limit)).ok()
		require.LessOrEqual(c.t, len(page["locks"].([]any)), limit)
		for _, lock := range page["locks"].([]any) {
			all = append(all, lock.(object)["name"])
		}
		cursor, more = page["next"].(string)
	}
	return all
}

func TestNamesKeepTheirBytes(t *testing.T) {
	t.Parallel()
	a, b, _ := everyNode(t, open)
	prefix := unique(t)
	var want []any
	for _, tail := range []string{"\x00", "\n", " %2F+&", "/../", "<b>", `\ud800`, "é", "\ufffd", "😀", "\xfe", "\xff"} {
		var name any = prefix + tail
		if tail[0] >= 0xfe {
			name = object{"base64": base64.StdEncoding.EncodeToString([]byte(prefix + tail))}
		}
		hold := a.post("locks/acquire", object{"name": name}).ok()
		require.Equal(t, name, hold["name"])
		require.True(t, b.valid(object{"name": prefix + tail, "token": hold["token"]}))
		want = append(want, name)
	}
	require.Equal(t, want, b.names(prefix, 1))
	require.Equal(t, want, b.names(prefix, 4))
	a.post("locks/acquire", `{"name":"`+prefix+`\ud83d\ude00"}`).refused(http.StatusConflict, "busy")
}

func TestBadRequestsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	c := at(t, open, 0)
	for _, tc := range []struct{ path, body, want string }{
		{"locks/acquire", ``, `"name" is missing`},
		{"locks/acquire", `name=x`, "not JSON"},
		{"locks/acquire", `[]`, "JSON object"},
		{"locks/acquire", `{"name":"x"}}`, "goes on after"},
		{"locks/acquire", `{"name":"x","ttl":5}`, `unknown field "ttl"; this path takes name, and, ttl_ms, session,`},
		{"locks/acquire", `{"name":"x","and":[""]}`, `"and" is missing or empty`},
		{"locks/acquire", `{"name":"x","session":""}`, "opening a session"},
		{"locks/acquire", `{"name":"x","ttl_ms":0}`, "at least 1"},
		{"locks/acquire", `{"name":"x","ttl_ms":-1}`, `"ttl_ms" must be a whole number of milliseconds`},
		{"locks/acquire", `{"name":"x","wait_ms":1e18}`, `"wait_ms" must be`},
		{"locks/acquire", `{"name":"x","limit":0}`, "Limit must be"},
		{"locks/acquire", `{"name":"x","weight":2}`, "needs a semaphore"},
		{"locks/acquire", `{"name":"x","session":"s","ttl_ms":1}`, "one of them"},
		{"locks/acquire", `{"name":"x","session":"7"}`, "opening a session"},
		{"locks/acquire", `{"name":"\ud800"}`, "valid Unicode"},
		{"locks/acquire", `{"name":"\ude00\ud83d"}`, "valid Unicode"},
		{"locks/acquire", "{\"name\":\"\xff\"}", "valid Unicode"},
		{"locks/acquire", `{"name":{"base64":"*"}}`, "valid Unicode"},
		{"locks/acquire", `{"name":"` + strings.Repeat("x", 513) + `"}`, "limit is 512"},
		{"locks/acquire?wait_ms=5", `{"name":"x"}`, "no parameters"},
		{"locks/release", `{"name":"x"}`, "what an acquire returned"},
		{"locks/break", `{"name":"x"}`, "must name the hold"},
		{"counters/add", `{"name":"x","delta":9007199254740992}`, `"delta" must be`},
		{"counters/add", `{"name":"x","delta":"18446744073709551616"}`, `"delta" must be`},
		{"counters/compare-and-swap", `{"name":"x","value":"1"}`, "both"},
		{"values/put", `{"name":"x","if_version":"0"}`, `"if_version" cannot be 0`},
		{"signals/emit", `{}`, `"channel" is missing`},
		{"signals/consume", `{"group":"x"}`, `"pattern" is missing`},
		{"signals/consume", `{"pattern":"x"}`, `"group" is missing`},
	} {
		require.Contains(t, c.post(tc.path, tc.body).refused(http.StatusBadRequest, "invalid"), tc.want, tc.body)
	}
	for _, target := range []string{
		"locks?limit=0", "locks?limit=1001", "locks?cursor=*", "locks?prefx=a", "locks?prefix=%zz",
		"locks/validate?name=x", "locks/validate?token=1",
		"locks/watch?name=a&prefix=a", "locks/watch?name=", "signals/listen?pattern=a*",
	} {
		c.do(http.MethodGet, "/v1/"+target, nil).refused(http.StatusBadRequest, "invalid")
	}
	c.post("values/put", strings.Repeat(" ", 7<<20+1)).refused(http.StatusRequestEntityTooLarge, "too_large")
	require.Contains(t, c.get("values", "name", "never put").refused(http.StatusNotFound, "not_found"), `"never put"`)
	c.get("lock").refused(http.StatusNotFound, "no_route")
	wrong := c.get("locks/acquire")
	wrong.refused(http.StatusMethodNotAllowed, "wrong_method")
	require.Equal(t, "POST", wrong.header.Get("Allow"))
}

func TestAnIdleCachedHoldIsListedAndRecalled(t *testing.T) {
	t.Parallel()
	a, _, _ := everyNode(t, open)
	name := unique(t)
	gatewaytest.Cache(t, open, name)
	require.Equal(t, true, a.get("locks/inspect", "name", name).ok()["holders"].([]any)[0].(object)["cached"])
	a.post("locks/acquire", object{"name": name}).ok()
}
