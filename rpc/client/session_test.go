package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

func (s story) wired(configure ...func(*client.Config)) (*client.Client, *wire) {
	w := new(wire)
	c := s.cl.Client(s, append(configure, w.configure)...)
	s.Cleanup(w.heal) // so that Close can reach the leader
	return c, w
}

func shortSession(cfg *client.Config) { cfg.SessionTTL = 2 * time.Second }

func TestACutOffHolderGivesUpFirst(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	c, w := s.wired(shortSession)
	held := s.lock(c, "k")
	s.lock(s.a, "other")
	waiting, old := s.enqueue(c, "other"), c.Session()

	w.blackhole()
	s.lock(s.b, "k")
	require.ErrorIs(t, held.Context().Err(), context.Canceled)
	s.awaitEnd(held, client.ErrLost)

	w.heal()
	_, err := waiting.Wait(s.ctx)
	require.ErrorIs(t, err, client.ErrSessionExpired)
	s.lock(c, "new")
	assert.NotEqual(t, old, c.Session())
	require.ErrorIs(t, held.Err(), client.ErrLost)
}

func TestASessionIsRenewedInTheBackground(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	c := s.cl.Client(t, shortSession)
	held := s.lock(c, "k")
	first := held.Expires()
	testkit.Eventually(t, "the first expiry has passed", func() bool { return time.Since(first) > 0 })
	require.NoError(t, held.Context().Err())
	assert.Equal(t, c.SessionExpires(), held.Expires())
}

// loseReply runs do while the leader's answer is lost, until its effect shows.
func (s story) loseReply(w *wire, failover bool, do func(), done func() bool) {
	finished := make(chan struct{})
	w.deaf.Store(true)
	go func() { defer close(finished); do() }()
	testkit.Eventually(s.T, "the call has had its effect", done)
	if failover {
		s.failover()
	}
	w.heal()
	<-finished
}

func TestARetryIsNotASecondRequest(t *testing.T) {
	t.Parallel()
	for name, failover := range map[string]bool{"same leader": false, "new leader": true} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			c, w := s.wired(func(cfg *client.Config) { cfg.SessionTTL = testTimeout })
			var held *client.Hold
			var token uint64
			s.loseReply(w, failover, func() {
				var err error
				held, err = c.Lock(s.ctx, "k")
				assert.NoError(t, err)
			}, func() bool {
				for _, h := range s.inspect("k").Holders {
					token = h.Token
				}
				return token != 0
			})
			require.Equal(t, token, held.Token())

			s.loseReply(w, failover, func() {
				before, err := c.Counter("n").Add(s.ctx, 5)
				assert.NoError(t, err)
				assert.Zero(t, before)
			}, func() bool { n, _ := s.b.Counter("n").Load(s.ctx); return n != 0 })
			n, err := c.Counter("n").Load(s.ctx)
			require.NoError(t, err)
			assert.EqualValues(t, 5, n)

			s.loseReply(w, failover, func() {
				assert.NoError(t, held.Unlock(s.ctx, client.Replace([]byte("first"))))
			}, func() bool { _, err := s.b.Put(s.ctx, "k", []byte("second")); return err == nil })
			v, err := c.Get(s.ctx, "k")
			require.NoError(t, err)
			assert.Equal(t, "second", string(v.Data))
		})
	}
}

func TestReleaseOnDisconnect(t *testing.T) {
	s := newStory(t)
	c, w := s.wired(func(cfg *client.Config) { cfg.SessionTTL = time.Hour })
	fleeting, plain := s.lock(c, "fleeting", client.ReleaseOnDisconnect()), s.lock(c, "plain")
	w.refuse.Store(true)
	w.snap()
	s.lock(s.b, "fleeting")
	s.awaitEnd(fleeting, client.ErrLost)
	w.heal()
	require.NoError(t, plain.Unlock(s.ctx))
}

func TestWithoutAQuorumCallsSayUnavailable(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	survivor := (s.cl.Leader(t) + 1) % 3
	impatient := func(cfg *client.Config) { cfg.Timeout, cfg.Lazy = 500*time.Millisecond, true }
	reader := s.cl.Client(t, func(cfg *client.Config) { cfg.ReadFrom, cfg.Lazy = s.cl.Addrs()[survivor], true })
	held := s.lock(s.a, "k")
	valid, err := reader.Validate(s.ctx, "k", held.Token())
	require.NoError(t, err)
	assert.True(t, valid)

	s.cl.Kill((survivor + 1) % 3)
	s.cl.Kill((survivor + 2) % 3)

	valid, err = reader.Validate(s.ctx, "k", held.Token(), client.Stale(time.Hour))
	require.NoError(t, err, "the view is younger than the allowance")
	assert.True(t, valid)
	_, err = reader.Validate(s.ctx, "k", held.Token())
	require.ErrorIs(t, err, client.ErrUnavailable)
	_, err = reader.Validate(s.ctx, "k", held.Token(), client.Stale(500*time.Millisecond))
	require.ErrorIs(t, err, client.ErrUnavailable, "the failed read took a second, so the view is older than that")
	_, err = reader.Validate(s.ctx, "k", held.Token()+1000, client.Stale(time.Hour))
	require.ErrorIs(t, err, client.ErrUnavailable, "a token newer than the view is not called invalid")

	err = s.refuses(client.ErrUnavailable, s.cl.Client(t, impatient), "other")
	assert.ErrorContains(t, err, "connection refused")
	s.cl.Restart(t, (survivor+1)%3)
	s.lock(s.b, "other")
}

func TestDialSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	_, err := client.Dial(t.Context(), client.Config{})
	require.ErrorIs(t, err, client.ErrInvalid)
	nobody := testkit.FreeAddr(t)
	_, err = client.Dial(t.Context(), client.Config{Servers: []string{nobody}, SessionTTL: time.Millisecond})
	require.ErrorIs(t, err, client.ErrInvalid)
	_, err = client.Dial(t.Context(), client.Config{Servers: []string{nobody}, Timeout: time.Second})
	require.ErrorIs(t, err, client.ErrUnavailable)
	assert.ErrorContains(t, err, nobody+": connection refused")
}

func TestEveryNodeValidatesAFastToken(t *testing.T) {
	s := newStory(t)
	s.lock(s.a, "warm-up", client.Fast())
	for _, addr := range s.cl.Addrs() {
		reader := s.cl.Client(t, func(cfg *client.Config) { cfg.ReadFrom, cfg.Lazy = addr, true })
		check := func(name string, token uint64, opts ...client.Option) bool {
			valid, err := reader.Validate(s.ctx, name, token, opts...)
			require.NoError(t, err)
			return valid
		}
		assert.False(t, check("k", 1))
		held, err := s.a.Lock(s.ctx, "k", client.Fast())
		require.NoError(t, err)
		assert.True(t, check("k", held.Token(), client.Stale(time.Hour)), "newer than the view, so the node looks again")
		assert.False(t, check("other", held.Token()))
		require.NoError(t, held.Unlock(s.ctx))
		assert.False(t, check("k", held.Token()))
		assert.Zero(t, reader.Session())
	}
}
