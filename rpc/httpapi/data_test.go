package httpapi_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCountersKeepAll64Bits(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	name := unique(t)
	require.Equal(t, object{"value": "0"}, a.get("counters", "name", name).ok())
	require.Equal(t, object{"before": "0", "value": "18446744073709551615"},
		b.post("counters/add", object{"name": name, "delta": "-1"}).ok())
	swap := object{"name": name, "expected": "18446744073709551615", "value": "9007199254740993"}
	require.Equal(t, true, c.post("counters/compare-and-swap", swap).ok()["swapped"])
	require.Equal(t, object{"swapped": false, "found": "9007199254740993"}, c.post("counters/compare-and-swap", swap).ok())
	require.Equal(t, "9007199254740994", a.post("counters/add", object{"name": name}).ok()["value"])
	require.Equal(t, "9007199254740989", a.post("counters/add", `{"name":"`+name+`","delta":-5}`).ok()["value"])
}

func TestValues(t *testing.T) {
	t.Parallel()
	a, b, _ := everyNode(t, open)
	name, binary := unique(t), object{"base64": "/wA="}
	a.get("values", "name", name).refused(http.StatusNotFound, "not_found")
	first := a.post("values/put", object{"name": name, "data": binary, "if_absent": true}).ok()["version"]
	require.Equal(t, object{"data": binary, "version": first}, b.get("values", "name", name).ok())
	b.post("values/put", object{"name": name, "if_absent": true}).refused(http.StatusConflict, "exists")
	b.post("values/put", object{"name": name, "data": "two", "if_version": first, "ttl_ms": long}).ok()
	require.InDelta(t, long, a.get("values", "name", name).ok()["remaining_ms"], long/10)
	a.post("values/delete", object{"name": name, "if_version": first}).refused(http.StatusConflict, "version_mismatch")
	a.post("values/delete", object{"name": name}).ok()
	b.get("values", "name", name).refused(http.StatusNotFound, "not_found")
}

func TestWatch(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	prefix := unique(t)
	all := a.stream(http.MethodGet, "locks/watch"+encode([]string{"prefix", prefix}), nil)
	one := b.stream(http.MethodGet, "locks/watch"+encode([]string{"name", prefix + "a"}), nil)
	longer := c.post("locks/acquire", object{"name": prefix + "a\n\nevent: forged", "label": "first"}).ok()
	all.expect("acquired", object{"name": longer["name"], "token": longer["token"], "label": "first"})
	hold := c.post("locks/acquire", object{"name": prefix + "a", "label": "me"}).ok()
	c.post("locks/release", hold).ok()
	for _, watch := range []events{all, one} {
		watch.expect("acquired", object{"name": hold["name"], "token": hold["token"], "label": "me"})
		kind, data := watch.next()
		require.Equal(t, []any{"released", hold["token"]}, []any{kind, data["token"]})
	}
}

func TestSignals(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	prefix := unique(t)
	listener := a.stream(http.MethodGet, "signals/listen"+encode([]string{"pattern", prefix + "*"}), nil)
	member := object{"pattern": prefix + ">", "group": "workers"}
	group := []events{a.stream(http.MethodPost, "signals/consume", member), b.stream(http.MethodPost, "signals/consume", member)}
	signal := object{"channel": prefix + "done", "payload": object{"base64": "/w=="}}
	for range group {
		require.Equal(t, object{"copies": 2.0}, c.post("signals/emit", signal).ok())
		listener.expect("signal", signal)
	}
	for _, member := range group {
		member.expect("signal", signal)
	}
}
