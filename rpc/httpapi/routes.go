package httpapi

import (
	"context"
	"io/fs"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/quorlock/quorlock/rpc/httpapi/internal/dashboard"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/metrics"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

// access is who may use a route.
type access uint8

const (
	anyone        access = iota
	probes               // anyone, and without TLS even where the port has it
	clients              // any credential; the handler checks names against its rights
	administrator        // a credential with Rights.Admin
)

// route is one method on one path. Names never stand in a path, where proxies
// and browsers would rewrite their slashes and dots, and secrets never in a URL.
type route struct {
	method, path string
	access       access
	serve        func(*request) error
}

// routes lists what openapi.yaml describes.
func (a *api) routes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{post, "/v1/locks/acquire", clients, withBody(a.acquire)},
		{post, "/v1/locks/extend", clients, withBody(a.extend)},
		{post, "/v1/locks/release", clients, withBody(a.release)},
		{post, "/v1/locks/break", administrator, withBody(a.breakHold)},
		{get, "/v1/locks", clients, withQuery(a.list)},
		{get, "/v1/locks/inspect", clients, withQuery(a.inspect)},
		{get, "/v1/locks/validate", clients, withQuery(a.validate)},
		{get, "/v1/locks/watch", clients, a.watch},

		{post, "/v1/sessions/open", clients, withBody(a.openSession)},
		{post, "/v1/sessions/renew", clients, withBody(a.renewSession)},
		{post, "/v1/sessions/close", clients, withBody(a.closeSession)},

		{get, "/v1/counters", clients, withQuery(a.loadCounter)},
		{post, "/v1/counters/add", clients, withBody(a.add)},
		{post, "/v1/counters/compare-and-swap", clients, withBody(a.compareAndSwap)},
		{post, "/v1/sequences/next", clients, withBody(a.next)},

		{get, "/v1/values", clients, withQuery(a.getValue)},
		{post, "/v1/values/put", clients, withBody(a.putValue)},
		{post, "/v1/values/delete", clients, withBody(a.deleteValue)},

		{post, "/v1/signals/emit", clients, withBody(a.emit)},
		{get, "/v1/signals/listen", clients, a.listen},
		{post, "/v1/signals/consume", clients, a.consume},

		{get, "/v1/status", clients, withQuery(a.status)},
		{get, "/v1/openapi.yaml", anyone, file(specification, "openapi.yaml")},
		{get, "/healthz", probes, a.healthy},
		{get, "/readyz", probes, a.ready},
		{get, "/metrics", clients, mounted(metrics.Handler(a.env.Node, a.requests))},
	}
}

func (a *api) handler() http.Handler {
	routes := append(a.routes(), route{http.MethodGet, "/{$}", anyone, file(dashboard.Files, "index.html")})
	assets, _ := fs.Glob(dashboard.Files, "*") // the pattern is well formed
	for _, name := range assets {
		routes = append(routes, route{http.MethodGet, "/dashboard/" + name, anyone, file(dashboard.Files, name)})
	}
	if a.cfg.Profiler != nil {
		routes = append(routes, route{"", "/debug/pprof/", administrator, mounted(a.cfg.Profiler)})
	}
	routes = append(routes, route{"", "/", anyone, func(*request) error {
		return wire.Refusal(http.StatusNotFound, "no_route", "there is no such path; see /v1/openapi.yaml")
	}})
	mux := http.NewServeMux()
	for _, rt := range routes {
		mux.HandleFunc(rt.path, func(w http.ResponseWriter, r *http.Request) { a.serve(rt, w, r) })
	}
	return mux
}

// contentPolicy lets the dashboard load only its own files, and no page frame it.
const contentPolicy = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

func (a *api) serve(rt route, w http.ResponseWriter, r *http.Request) {
	req := &request{Request: r, w: w, arrived: time.Now(), share: a.env.Budget.Share()}
	defer req.share.Release()
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", contentPolicy)
	w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
	req.allowWrite()
	err := a.admit(rt, req)
	if err == nil {
		err = rt.serve(req)
	}
	code := "ok"
	if err != nil {
		p := explain(err)
		code = p.Code
		if p.Status == http.StatusInternalServerError {
			a.env.Log.Error("request failed", "path", rt.path, "error", err)
		}
		req.refuse(p)
	}
	a.requests.WithLabelValues(rt.path, code).Inc()
}

func newRequestCounter() *prometheus.CounterVec {
	return prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "quorlock_http_requests_total", Help: "HTTP requests that this node has answered.",
	}, []string{"path", "outcome"})
}

// withBody makes a handler of a function from one JSON document to another.
func withBody[In, Out any](f func(context.Context, *request, In) (Out, error)) func(*request) error {
	return func(r *request) error {
		var in In
		if err := r.decode(&in); err != nil {
			return err
		}
		return respond(r, in, f)
	}
}

// withQuery is withBody for a function of the URL's parameters.
func withQuery[Out any](f func(context.Context, *request, *wire.Query) (Out, error)) func(*request) error {
	return func(r *request) error { return respond(r, wire.ParseQuery(r.URL.RawQuery), f) }
}

func respond[In, Out any](r *request, in In, f func(context.Context, *request, In) (Out, error)) error {
	ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
	defer cancel()
	out, err := f(ctx, r, in)
	if err == nil {
		r.reply(http.StatusOK, out)
	}
	return err
}

func mounted(h http.Handler) func(*request) error {
	return func(r *request) error {
		h.ServeHTTP(deadlineWriter{r.w, r}, r.Request)
		return nil
	}
}

// deadlineWriter gives each write its own deadline, since a profile takes as
// long as its caller likes.
type deadlineWriter struct {
	http.ResponseWriter
	request *request
}

func (w deadlineWriter) Write(p []byte) (int, error) {
	w.request.allowWrite()
	return w.ResponseWriter.Write(p)
}

// nothing is the answer of a request that has only to succeed.
type nothing struct{}
