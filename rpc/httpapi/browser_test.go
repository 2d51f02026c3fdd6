//go:build browser

// These tests need Chromium, and chromedp is slow to compile, so they run only
// with: go test -tags browser -run Dashboard ./rpc/httpapi

package httpapi_test

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

// tab is a page in a browser of its own. An uncaught exception fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func browse(t *testing.T, url string) tab {
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(need(t, "chromium")), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.StartTimeout(time.Minute),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	var mu sync.Mutex
	var exceptions []string
	ctx, cancel = chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		if thrown, ok := event.(*runtime.EventExceptionThrown); ok {
			mu.Lock()
			defer mu.Unlock()
			exceptions = append(exceptions, fmt.Sprintf("%s %+v", thrown.ExceptionDetails.Text, thrown.ExceptionDetails.Exception))
		}
	}))
	t.Cleanup(func() {
		cancel()
		mu.Lock()
		defer mu.Unlock()
		require.Empty(t, exceptions)
	})
	p := tab{t, ctx}
	p.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(url))
	return p
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	require.NoError(p.t, chromedp.Do(p.ctx, steps...))
}

func eval[T any](p tab, script string) T {
	p.t.Helper()
	result, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(p.t, err, script)
	return result
}

// texts returns the text of the visible elements that match.
func (p tab) texts(selector string) []string {
	p.t.Helper()
	return eval[[]string](p, fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.textContent)`, selector))
}

func (p tab) await(selector, text string) {
	p.t.Helper()
	var shown string
	defer func() {
		if p.t.Failed() {
			p.t.Logf("%s shows %q", selector, shown)
		}
	}()
	testkit.Eventually(p.t, fmt.Sprintf("%s shows %q", selector, text), func() bool {
		shown = strings.Join(p.texts(selector), "\n")
		return shown != "" && strings.Contains(shown, text)
	})
}

func (p tab) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p tab) enter(selector, text string) {
	p.t.Helper()
	eval[bool](p, fmt.Sprintf(`document.querySelector(%q).select(), true`, selector))
	p.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

// holdMany takes n names that sort in the order of their numbers.
func holdMany(t *testing.T, c *client.Client, prefix string, n int) {
	for from := 0; from < n; from += 1000 {
		b := c.Batch()
		for i := from; i < min(from+1000, n); i++ {
			b.TryLock(fmt.Sprintf("%s%07d", prefix, i))
		}
		require.NoError(t, b.Wait(t.Context()))
	}
}

func TestDashboardSaysWhyNothingIsGranted(t *testing.T) {
	cl, survivors := startHoldingOff(t)
	p := browse(t, at(t, cl, survivors[0]).base)
	p.await("#state", "Holding off")
	p.await("#trouble", holdOffWords)
	p.await(".node.leader", "Holding off")
	p.await(".node.unknown .reason", "refused")

	cl.Kill(survivors[1])
	p.await("#state", "No leader")
	p.await("#trouble", "reached 1 of 3 nodes")
}

func TestDashboardThroughAFailover(t *testing.T) {
	cl := clustertest.Start(t, withHTTP)
	c, leader := cl.Client(t), cl.Leader(t)
	viewer := (leader + 1) % 3
	_, err := c.Lock(t.Context(), "kept", client.Label("keeper"))
	require.NoError(t, err)
	holdMany(t, c, "many/", 120)
	p := browse(t, at(t, cl, viewer).base)
	p.await("#state", "Healthy")
	p.await(".node.leader h2", fmt.Sprint("n", leader+1))
	p.await(".node.follower .lag", "lag")
	p.await("#rows", "keeper")
	plotted := func() {
		testkit.Eventually(t, "a rate above zero", func() bool {
			hold, err := c.Lock(t.Context(), "tick")
			require.NoError(t, err)
			require.NoError(t, hold.Unlock(t.Context()))
			rate, latency := p.texts("[data-series=granted] b")[0], p.texts("[data-series=commit50] b")[0]
			return rate != "0" && rate != "–" && strings.HasSuffix(latency, "s")
		})
	}
	plotted()

	p.enter("#search", "many/")
	for _, last := range []string{"many/0000049", "many/0000099"} {
		p.await("#rows tr:last-child", last)
		p.click("#next")
	}
	p.await("#rows tr:last-child", "many/0000119")
	p.click("#previous")
	p.await("#rows tr:first-child", "many/0000050")
	p.enter("#search", "ke")

	cl.Kill(leader)
	p.await("#state", "2 of 3 nodes healthy")
	p.await(fmt.Sprintf("[data-node=n%d]", leader+1), "Unreachable")
	p.await("path.election", "elected")
	plotted()
	p.await("#rows", "keeper")
	cl.Restart(t, leader)
	p.await("#state", "Healthy")

	cl.Kill(viewer)
	p.await("#state", "No contact")
	p.click("#trouble a")
	testkit.Eventually(t, "another node's page", func() bool {
		_, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool](`document.querySelector('#state .warn').isConnected`))
		return err == nil
	})
	p.await("#rows", "keeper")
}

func TestDashboardFoldsALongNameUntilItIsOpened(t *testing.T) {
	prefix := unique(t)
	_, err := open.Client(t).Lock(t.Context(), prefix+strings.Repeat("long", 100))
	require.NoError(t, err)
	p := browse(t, at(t, open, 0).base+"/#prefix="+prefix)
	p.await("#rows", prefix)
	const folded = `(name => name.scrollHeight > name.clientHeight)(document.querySelector('.lock bdi'))`
	require.True(t, eval[bool](p, folded))
	p.click(".lock button")
	p.await(".details", "Holds")
	require.False(t, eval[bool](p, folded))
}

var manyHolds = flag.Int("holds", 5000, "how many locks TestDashboardWithManyLocks holds")

func TestDashboardWithManyLocks(t *testing.T) {
	cl := clustertest.Start(t, withHTTP)
	holdMany(t, cl.Client(t, func(cfg *client.Config) { cfg.SessionTTL = time.Hour }), "many/", *manyHolds)
	p := browse(t, at(t, cl, 0).base)
	p.await("#rows", "many/0000049")
	require.Len(t, p.texts(".lock"), 50)
	last := fmt.Sprintf("many/%07d", *manyHolds-1)
	p.enter("#search", last)
	p.await("#rows tr:first-child", last)
	t.Log(p.texts("#totals"), "median ms of a listing:", eval[float64](p,
		`(all => all[all.length >> 1])(performance.getEntriesByType('resource').filter(r => r.name.includes('v1/locks')).map(r => r.duration).sort((a, b) => a - b))`))
}

func TestDashboardSignsInShowsNamesAsTextAndBreaks(t *testing.T) {
	c, prefix := secured.Client(t, asRoot), unique(t)
	const markup = `<img src=x onerror="throw 1">`
	name := prefix + markup + "\x1b\u202e\xff"
	victim, err := c.Lock(t.Context(), name, client.Label(markup))
	require.NoError(t, err)
	next, err := c.Enqueue(t.Context(), name, client.Label("heir"))
	require.NoError(t, err)
	node := at(t, secured, 0)
	p := browse(t, node.base)
	p.await("#sign-in", "token")
	p.enter("#token", "wrong-0123456789abcdef\r")
	p.await("#refusal", "token")

	shown := prefix + markup + `\x1b\xe2\x80\xae\xff`
	openLock := func(token string) {
		p.await("#sign-in", "token")
		p.enter("#token", token+"\r")
		p.await("#whence", "seen from")
		p.enter("#search", shown)
		testkit.Eventually(t, "one row", func() bool { return len(p.texts(".lock")) == 1 })
		require.Equal(t, []string{shown}, p.texts(".lock .name"))
		p.click(".lock button")
		p.await(".details", "heir")
	}
	openLock(userToken)
	require.Empty(t, p.texts("button.break"))
	p.click("#sign-out")
	testkit.Eventually(t, "the page anew", func() bool {
		signedOut, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool](`document.querySelector('#sign-in').checkVisibility()`))
		return err == nil && signedOut
	})

	openLock(rootToken)
	require.Zero(t, eval[int](p, `document.querySelectorAll('main img').length`))
	require.True(t, eval[bool](p, `performance.getEntriesByType('resource').every(r => r.name.startsWith(location.origin))`))
	p.do(chromedp.EmulateViewport(360, 740))
	require.True(t, eval[bool](p, `document.documentElement.scrollWidth <= innerWidth`), "a narrow page must not scroll sideways")

	p.click("button.break")
	p.await("#victim", shown)
	p.click("#spare")
	require.NoError(t, victim.Err())
	p.click("button.break")
	p.click("#confirm")
	ctx, cancel := context.WithTimeout(t.Context(), waitTimeout)
	defer cancel()
	_, err = next.Wait(ctx)
	require.NoError(t, err)
	require.ErrorIs(t, victim.Err(), client.ErrLost)
}

func TestDashboardsNodeIgnoresAnotherOriginsPage(t *testing.T) {
	node, name := at(t, open, 0), unique(t)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer other.Close()
	const refusals = `quorlock_http_requests_total{outcome="cross_origin",path="/v1/locks/acquire"}`
	refused := func() float64 { return samples(node.do(http.MethodGet, "/metrics", nil).raw)[refusals] }
	before := refused()
	eval[bool](browse(t, other.URL), fmt.Sprintf(
		`fetch(%q, {method: 'POST', mode: 'no-cors', body: JSON.stringify({name: %q})}).then(() => true, () => true)`,
		node.base+"/v1/locks/acquire", name))
	require.Greater(t, refused(), before)
	node.post("locks/acquire", object{"name": name}).ok()
}
