package gatewaytest

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/server"
)

// AnyPort is the address for a front end under test.
const AnyPort = "127.0.0.1:0"

// Cluster is three nodes that all run one front end.
type Cluster struct {
	*clustertest.Cluster
	frontEnd string
}

// Suite gives a package's tests their clusters.
type Suite struct {
	FrontEnd  string
	Configure func(*server.Config) // turns the front end on

	once   sync.Once
	shared *clustertest.Cluster
	err    error
}

// Main is the body of TestMain.
func (s *Suite) Main(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // these tests mostly wait; the command line still wins
	code := m.Run()
	if s.shared != nil {
		if err := s.shared.Close(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// Shared returns the cluster for tests that keep to their own names and harm no node.
func (s *Suite) Shared(t testing.TB) Cluster {
	t.Helper()
	s.once.Do(func() { s.shared, s.err = clustertest.New(s.Configure) })
	require.NoError(t, s.err)
	return Cluster{s.shared, s.FrontEnd}
}

// Pair begins a parallel test on the shared cluster. It returns connections to
// two of its nodes, and a fresh name.
func (s *Suite) Pair(t *testing.T) (c Cluster, a, b *Wire, name string) {
	t.Helper()
	t.Parallel()
	c = s.Shared(t)
	return c, Dial(t, c.Addr(0)), Dial(t, c.Addr(1)), Name(t)
}

// Private returns a cluster for one test.
func (s *Suite) Private(t testing.TB, configure ...func(*server.Config)) Cluster {
	t.Helper()
	return Cluster{clustertest.Start(t, append(configure, s.Configure)...), s.FrontEnd}
}

var names atomic.Int64

// Name returns a name that no other call has, so that tests can be repeated on one cluster.
func Name(t testing.TB) string { return fmt.Sprintf("%s-%d.", t.Name(), names.Add(1)) }

// Addr returns the front end's address on a node.
func (c Cluster) Addr(node int) string { return c.Server(node).FrontEndAddr(c.frontEnd).String() }

// Followers returns the front end's addresses on the nodes that do not lead.
func (c Cluster) Followers(t testing.TB) (string, string) {
	t.Helper()
	leader := c.Leader(t)
	return c.Addr((leader + 1) % 3), c.Addr((leader + 2) % 3)
}

// AwaitClaims waits until a name has just so many holders and waiters.
func (c Cluster) AwaitClaims(t testing.TB, name string, holders, waiters int) {
	t.Helper()
	native := c.Client(t, func(cfg *client.Config) { cfg.Lazy = true })
	testkit.Eventually(t, fmt.Sprintf("%q has %d holders and %d waiters", name, holders, waiters), func() bool {
		info, err := native.Inspect(t.Context(), name)
		return err == nil && info.HolderCount == holders && info.WaiterCount == waiters
	})
}

// Serve is a front end's Serve with its Config bound.
type Serve func(context.Context, net.Listener, gateway.Env) error

// Bind gives a front end's Serve its Config.
func Bind[Config any](serve func(context.Context, net.Listener, gateway.Env, Config) error, cfg Config) Serve {
	return func(ctx context.Context, l net.Listener, env gateway.Env) error { return serve(ctx, l, env, cfg) }
}

// Attach runs one more front end beside the first node, and returns its address.
func (c Cluster) Attach(t testing.TB, serve Serve, change ...func(*gateway.Env)) string {
	t.Helper()
	env := gateway.Env{
		Node: c.Server(0).Node(), Log: hclog.NewNullLogger(),
		Client:       client.Config{Servers: c.Addrs(), Transport: client.TCP},
		Authenticate: func(context.Context, net.Conn, string) (gateway.Rights, error) { return gateway.Rights{}, nil },
	}
	for _, f := range change {
		f(&env)
	}
	l, err := net.Listen("tcp", AnyPort)
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() { _ = serve(t.Context(), l, env) }) // fails if it was cut off
	t.Cleanup(running.Wait)
	return l.Addr().String()
}

// Admitting makes a front end accept one token, which may be "", for some prefixes.
func Admitting(token string, scope ...string) func(*gateway.Env) {
	return func(env *gateway.Env) {
		env.Secured = true
		env.Authenticate = func(_ context.Context, _ net.Conn, shown string) (gateway.Rights, error) {
			if shown != token {
				return gateway.Rights{}, errors.New("unknown token")
			}
			return gateway.RightsOf(auth.Identity{Prefixes: scope}), nil
		}
	}
}

// Until cuts a front end off from the cluster when links ends.
func Until(links context.Context) func(*gateway.Env) {
	return func(env *gateway.Env) {
		env.Client.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if err := links.Err(); err != nil {
				return nil, err
			}
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			if err == nil {
				context.AfterFunc(links, func() { _ = conn.Close() })
			}
			return conn, err
		}
	}
}

// CheckCutOff cuts a front end off from the cluster while a client of its holds
// a lock, which take must get. The client must find its connection closed
// while the lock is still its own, and the lock must then come free.
func (c Cluster) CheckCutOff(t *testing.T, serve Serve, take func(w *Wire, name string)) {
	links, cut := context.WithCancel(t.Context())
	defer cut()
	w := Dial(t, c.Attach(t, serve, Until(links), func(env *gateway.Env) { env.Client.SessionTTL = 4 * time.Second }))
	name := Name(t)
	take(w, name)
	next, err := c.Client(t).Enqueue(t.Context(), name)
	require.NoError(t, err)

	cut()
	w.ExpectEnd()
	require.False(t, next.Ready(), "the lock had moved on before its holder was told")
	testkit.Eventually(t, "the lock moves on", next.Ready)
	_, err = next.Wait(t.Context())
	require.NoError(t, err)
}

// Cache leaves a hold on name idle in the cache of a new client.
func Cache(t testing.TB, c *clustertest.Cluster, name string) {
	t.Helper()
	h, err := c.Client(t).Lock(t.Context(), name, client.Cached())
	require.NoError(t, err)
	require.NoError(t, h.Unlock(t.Context()))
}
