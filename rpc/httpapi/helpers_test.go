package httpapi_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

const (
	rootToken   = "root-0123456789abcdef"
	userToken   = "user-0123456789abcdef"
	scopedToken = "team-0123456789abcdef"

	waitTimeout = 30 * time.Second
	moment      = 10 * time.Millisecond
)

// The tests that stop no node share two clusters.
var (
	open, secured *clustertest.Cluster
	spec          *openapi3.T
)

func TestMain(m *testing.M) {
	if err := run(m); err != nil {
		log.Fatal(err)
	}
}

func run(m *testing.M) (err error) {
	if spec, err = openapi3.NewLoader().LoadFromFile("openapi.yaml"); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "quorlock-http-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // a temporary folder
	tokens := filepath.Join(dir, "tokens")
	lines := rootToken + " role=node name=root\n" + userToken + " role=client name=user\n" +
		scopedToken + " role=client name=team prefix=team/b/ prefix=team/a/ prefix=team/a/deep/ prefix=team.\n"
	if err := os.WriteFile(tokens, []byte(lines), 0o600); err != nil {
		return err
	}
	if open, err = clustertest.New(withHTTP, func(cfg *server.Config) { cfg.HTTP.Hosts = []string{"Locks.test"} }); err != nil {
		return err
	}
	defer open.Close() //nolint:errcheck // likewise
	if secured, err = clustertest.New(withHTTP, func(cfg *server.Config) {
		cfg.Node.Auth.TokenFile = tokens
		cfg.HTTP.Profiler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "profile") })
	}); err != nil {
		return err
	}
	defer secured.Close() //nolint:errcheck // likewise
	m.Run()
	return nil
}

// withHTTP also keeps a busy machine's stalls from causing elections, which may
// rightly drop signals. A node that is killed is still noticed at once.
func withHTTP(cfg *server.Config) {
	cfg.HTTP.Listen, cfg.Node.FailureTimeout = "127.0.0.1:0", 3*time.Second
}

func asRoot(cfg *client.Config) { cfg.Auth.Token = rootToken }

var serial atomic.Int64

// unique returns a name that no other test or repetition uses.
func unique(t *testing.T) string { return fmt.Sprintf("%s-%d.", t.Name(), serial.Add(1)) }

// object is a JSON object.
type object = map[string]any

// caller sends requests to one node, and holds every answer against openapi.yaml.
type caller struct {
	t      *testing.T
	ctx    context.Context
	base   string
	header http.Header
	client *http.Client
}

func at(t *testing.T, cl *clustertest.Cluster, node int) caller {
	return caller{t, t.Context(), "http://" + cl.Server(node).FrontEndAddr("http").String(), http.Header{}, http.DefaultClient}
}

func everyNode(t *testing.T, cl *clustertest.Cluster) (a, b, c caller) {
	return at(t, cl, 0), at(t, cl, 1), at(t, cl, 2)
}

func (c caller) with(header, value string) caller {
	c.header = c.header.Clone()
	c.header.Set(header, value)
	return c
}

func (c caller) as(token string) caller  { return c.with("Authorization", "Bearer "+token) }
func (c caller) keyed(key string) caller { return c.with("Idempotency-Key", key) }

func (c caller) until(ctx context.Context) caller {
	c.ctx = ctx
	return c
}

func (c caller) send(method, target string, body any) (*http.Response, error) {
	raw, ok := body.(string)
	if !ok && body != nil {
		encoded, _ := json.Marshal(body) // maps of plain values
		raw = string(encoded)
	}
	req, err := http.NewRequestWithContext(c.ctx, method, c.base+target, strings.NewReader(raw))
	if err != nil {
		return nil, err
	}
	req.Header, req.Host = c.header.Clone(), c.header.Get("Host")
	return c.client.Do(req)
}

type answer struct {
	t      *testing.T
	err    error
	status int
	header http.Header
	raw    string
	body   object
}

// do may be called from any goroutine. A body that is a string goes as it is.
func (c caller) do(method, target string, body any) answer {
	resp, err := c.send(method, target, body)
	if err != nil {
		return answer{t: c.t, err: err}
	}
	defer resp.Body.Close() //nolint:errcheck // it has been read
	raw, err := io.ReadAll(resp.Body)
	a := answer{c.t, err, resp.StatusCode, resp.Header, string(raw), nil}
	if err == nil && resp.Header.Get("Content-Type") == "application/json" {
		a.err = json.Unmarshal(raw, &a.body)
		if a.err == nil {
			a.err = conforms(method, resp.Request.URL.Path, body, a)
		}
	}
	return a
}

func (c caller) post(path string, body any) answer { return c.do(http.MethodPost, "/v1/"+path, body) }

func (c caller) get(path string, parameters ...string) answer {
	return c.do(http.MethodGet, "/v1/"+path+encode(parameters), nil)
}

func encode(pairs []string) string {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		values.Add(pairs[i], pairs[i+1])
	}
	return "?" + values.Encode()
}

// later posts in the background.
func (c caller) later(path string, body any) <-chan answer {
	done := make(chan answer, 1)
	go func() { done <- c.post(path, body) }()
	return done
}

func (a answer) ok() object {
	a.t.Helper()
	require.NoError(a.t, a.err)
	require.Equal(a.t, http.StatusOK, a.status, a.raw)
	return a.body
}

// refused returns the error's message.
func (a answer) refused(status int, code string) string {
	a.t.Helper()
	require.NoError(a.t, a.err)
	require.Equal(a.t, status, a.status, a.raw)
	require.Equal(a.t, code, a.body["error"].(object)["code"], a.raw)
	return a.body["error"].(object)["message"].(string)
}

func (c caller) valid(hold object) bool {
	c.t.Helper()
	return c.get("locks/validate", "name", hold["name"].(string), "token", hold["token"].(string)).ok()["valid"].(bool)
}

func (c caller) awaitWaiters(name string, n float64) {
	c.t.Helper()
	testkit.Eventually(c.t, fmt.Sprint(n, " waiters"), func() bool {
		return c.get("locks/inspect", "name", name).body["waiter_count"] == n
	})
}

// events is a stream that has said "ready".
type events struct {
	t *testing.T
	r *bufio.Reader
}

func (c caller) stream(method, target string, body any) events {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, waitTimeout)
	c.t.Cleanup(cancel)
	resp, err := c.until(ctx).send(method, "/v1/"+target, body) //nolint:bodyclose // with its context
	require.NoError(c.t, err)
	require.Equal(c.t, "text/event-stream", resp.Header.Get("Content-Type"))
	e := events{c.t, bufio.NewReader(resp.Body)}
	kind, _ := e.next()
	require.Equal(c.t, "ready", kind)
	return e
}

func (e events) next() (kind string, data object) {
	e.t.Helper()
	for {
		line, err := e.r.ReadBytes('\n')
		require.NoError(e.t, err)
		switch field, value, _ := bytes.Cut(bytes.TrimSuffix(line, []byte("\n")), []byte(": ")); {
		case string(field) == "event":
			kind = string(value)
		case string(field) == "data":
			require.NoError(e.t, json.Unmarshal(value, &data))
		case len(field) == 0 && kind != "":
			return kind, data
		}
	}
}

func (e events) expect(kind string, data object) {
	e.t.Helper()
	gotKind, got := e.next()
	require.Equal(e.t, kind, gotKind)
	require.Equal(e.t, data, got)
}
