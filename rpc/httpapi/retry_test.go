package httpapi_test

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

func TestARetryAtAnotherNodeAppliesOnce(t *testing.T) {
	t.Parallel()
	name := unique(t)
	a, b := at(t, open, 0).keyed(name), at(t, open, 1).keyed(name)
	twice := func(path string, body object) object {
		t.Helper()
		first, second := a.post(path, body).ok(), b.post(path, body).ok()
		delete(first, "lease_ms")
		delete(second, "lease_ms")
		require.Equal(t, first, second, path)
		return first
	}
	hold := twice("locks/acquire", object{"name": name})
	require.True(t, a.valid(hold))
	a.post("locks/acquire", object{"name": name, "shared": true}).refused(http.StatusConflict, "busy")
	twice("locks/release", hold)
	a.post("locks/acquire", object{"name": name}).refused(http.StatusGone, "key_used")

	session := twice("sessions/open", object{})
	twice("locks/acquire", object{"name": name, "session": session["session"]})
	twice("sessions/close", session)

	twice("counters/add", object{"name": name, "delta": "5"})
	twice("counters/compare-and-swap", object{"name": name, "expected": "5", "value": "7"})
	require.Equal(t, "8", a.post("counters/add", object{"name": name}).ok()["value"], "other terms make another request")
	twice("sequences/next", object{"name": name})
	twice("values/put", object{"name": name, "if_absent": true})
	twice("values/delete", object{"name": name})

	listener := a.stream(http.MethodGet, "signals/listen"+encode([]string{"pattern", name}), nil)
	signals := []object{{"channel": name, "payload": "1"}, {"channel": name, "payload": "2"}}
	for _, signal := range signals {
		a.post("signals/emit", signal).ok()
		require.Equal(t, true, b.post("signals/emit", signal).ok()["repeated"])
		listener.expect("signal", signal)
	}
}

func TestAKeyBelongsToItsCredential(t *testing.T) {
	t.Parallel()
	c, lock := at(t, secured, 0).keyed("1"), object{"name": unique(t)}
	c.as(userToken).post("locks/acquire", lock).ok()
	c.as(rootToken).post("locks/acquire", lock).refused(http.StatusConflict, "busy")
}

func TestAKeyedWaiterThatHangsUpLeavesTheQueue(t *testing.T) {
	t.Parallel()
	c, name := at(t, open, 0), unique(t)
	c.post("locks/acquire", object{"name": name, "ttl_ms": long}).ok()
	ctx, hangUp := context.WithCancel(t.Context())
	c.keyed(name).until(ctx).later("locks/acquire", object{"name": name, "wait_ms": long})
	c.awaitWaiters(name, 1)
	hangUp()
	c.awaitWaiters(name, 0)
}

// A proxy may send copies of a request to several nodes and drop the slower.
func TestADroppedCopyNeverReleasesTheHold(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	var holds []object
	for range 30 {
		name := unique(t)
		request := object{"name": name, "ttl_ms": long, "wait_ms": long}
		began := time.Now()
		holds = append(holds, at(t, open, 0).keyed(name).post("locks/acquire", request).ok())
		span := time.Since(began)
		var copies sync.WaitGroup
		for node := range 3 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.Float64()*float64(span)))
			copies.Go(func() {
				defer cancel()
				at(t, open, node).keyed(name).until(ctx).post("locks/acquire", request)
			})
		}
		copies.Wait()
	}
	for _, hold := range holds {
		require.Equal(t, hold["token"], at(t, open, 1).post("locks/extend", hold).ok()["token"])
	}
}

func TestAKeyedRetryKeepsItsPlaceInTheQueue(t *testing.T) {
	t.Parallel()
	a, b, c := everyNode(t, open)
	name := unique(t)
	waiting := object{"name": name, "wait_ms": long}
	hold := a.post("locks/acquire", waiting).ok()
	original := a.keyed(name).later("locks/acquire", waiting)
	a.awaitWaiters(name, 1)
	c.later("locks/acquire", waiting)
	a.awaitWaiters(name, 2)
	retry := b.keyed(name).later("locks/acquire", waiting)
	(<-original).refused(http.StatusGone, "lost")
	a.post("locks/release", hold).ok()
	require.True(t, a.valid((<-retry).ok()))
}

func TestEverythingOutlivesTheNodeThatServedIt(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	cl := clustertest.Start(t, withHTTP)
	leader := cl.Leader(t)
	doomed, survivor := at(t, cl, leader), at(t, cl, (leader+1)%3)
	hold := doomed.keyed("k").post("locks/acquire", object{"name": "own"}).ok()
	session := doomed.post("sessions/open", nil).ok()
	tenant := doomed.post("locks/acquire", object{"name": "tenant", "session": session["session"]}).ok()
	doomed.keyed("k").post("counters/add", object{"name": "n"}).ok()
	waiter := survivor.later("locks/acquire", object{"name": "own", "wait_ms": long})
	survivor.awaitWaiters("own", 1)
	watch := survivor.stream(http.MethodGet, "locks/watch?name=tenant", nil)

	cl.Kill(leader)
	watch.expect("gap", object{})
	require.Equal(t, hold["token"], survivor.keyed("k").post("locks/acquire", object{"name": "own"}).ok()["token"])
	require.Equal(t, "1", survivor.keyed("k").post("counters/add", object{"name": "n"}).ok()["value"])
	survivor.post("sessions/renew", session).ok()
	require.True(t, survivor.valid(tenant))
	survivor.post("sessions/close", session).ok()
	watch.expect("released", object{"name": "tenant", "token": tenant["token"]})
	survivor.post("locks/release", hold).ok()
	(<-waiter).ok()

	// With a second node gone, the last one is alive, and says that it cannot know.
	cl.Kill((leader + 2) % 3)
	unsure := survivor.get("locks/validate", "name", "own", "token", "1")
	unsure.refused(http.StatusServiceUnavailable, "unavailable")
	require.Equal(t, "1", unsure.header.Get("Retry-After"))
	survivor.do(http.MethodGet, "/healthz", nil).ok()
	testkit.Eventually(t, "not ready", func() bool {
		return survivor.do(http.MethodGet, "/readyz", nil).status == http.StatusServiceUnavailable
	})
	testkit.Eventually(t, "no leader", func() bool { return survivor.get("status").ok()["leader"] == nil })
	var healths []any
	for _, node := range survivor.get("status").ok()["nodes"].([]any) {
		healths = append(healths, node.(object)["health"])
	}
	require.ElementsMatch(t, []any{"leaderless", "unreachable", "unreachable"}, healths)
	_, err := io.ReadAll(watch.r)
	require.NoError(t, err, "a stream that is cut off ends")
}
