package redis_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Each script writes only its own key, so to check only what is written would let both in.
func TestAScriptDependsOnTheKeysThatItFindsAbsent(t *testing.T) {
	_, a, b, prefix := start(t)
	const enter = "if redis.call('exists', KEYS[2]) == 1 then return 0 end redis.call('set', KEYS[1], 1) return 1"
	for round := range 20 {
		left, right := fmt.Sprint(prefix, "left", round), fmt.Sprint(prefix, "right", round)
		a.Send(encode("EVAL", enter, "2", left, right))
		b.Send(encode("EVAL", enter, "2", right, left))
		require.ElementsMatch(t, []string{":0", ":1"}, []string{a.reply(), b.reply()})
	}
}

func TestAReadNeverRestsOnWhatTheNodeLastSaw(t *testing.T) {
	_, a, b, key := start(t)
	const follow = "return redis.call('get', redis.call('get', KEYS[1]))"
	a.expect("+OK", "MSET", key, key+"1", key+"1", "old")
	b.expect("+OK", "MSET", key, key+"2", key+"2", "new")
	a.expect("$new", "EVAL", follow, "1", key)
	b.expect(":1", "DEL", key)
	a.expect("$-1", "GET", key)
}

func TestAScriptThatIsCutShortChangesNothing(t *testing.T) {
	_, a, b, key := start(t)
	a.expectError("ERR the script allocated", "EVAL", "redis.call('set', KEYS[1], 1) string.rep('x', 1e9)", "1", key)
	b.expect(":0", "EXISTS", key)

	// It is cut short only on the wrong guess, that the key is absent.
	b.expect("+OK", "SET", key, "v")
	a.expect("$v", "EVAL", "return redis.call('get', KEYS[1]) or string.rep('x', 1e9)", "1", key)
}

// count adds one to two keys, and returns the sum, or else -1 if it finds them unequal.
const count = `
	local a, b = redis.call('get', KEYS[1]) or 0, redis.call('get', KEYS[2]) or 0
	if a ~= b then return -1 end
	redis.call('set', KEYS[1], a + 1)
	redis.call('set', KEYS[2], b + 1)
	return a + 1`

func TestEveryScriptAppliesOnceAcrossChangesOfLeader(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	t.Parallel()
	c := suite.Private(t)
	var total int64
	for range 2 {
		first, second := c.Followers(t)
		conns := []conn{dial(t, first), dial(t, second), dial(t, first), dial(t, second)}
		const each = 15
		for _, w := range conns { // one pipeline each, so that the kill finds scripts at every stage
			for range each {
				w.Send(encode("EVAL", count, "2", "a", "b"))
			}
		}
		watcher := dial(t, first)
		testkit.Eventually(t, "some have run", func() bool {
			return watcher.number("EVAL", "return redis.call('get', 'a') or 0", "0") > total+2
		})
		killed := c.KillLeader(t)
		var got, want []string
		for _, w := range conns {
			for range each {
				total++
				got, want = append(got, w.reply()), append(want, fmt.Sprint(":", total))
			}
		}
		require.ElementsMatch(t, want, got)
		c.Restart(t, killed)
	}
}

// lossyLinks are a front end's links to the cluster. They can lose a reply, and break.
type lossyLinks struct {
	armed atomic.Bool
	mend  sync.WaitGroup
}

type lossyLink struct {
	net.Conn
	*lossyLinks
	doomed atomic.Bool
}

func (l *lossyLinks) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return &lossyLink{Conn: conn, lossyLinks: l}, nil
}

func (l *lossyLink) Write(p []byte) (int, error) {
	if bytes.Contains(p, []byte("once")) {
		if l.armed.CompareAndSwap(true, false) {
			l.doomed.Store(true)
		} else {
			l.mend.Wait()
		}
	}
	return l.Conn.Write(p)
}

func (l *lossyLink) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	if l.doomed.Load() {
		return 0, errors.Join(net.ErrClosed, l.Close())
	}
	return n, err
}

// By the time that the script is sent again, all that it has read is true once more.
func TestAScriptWhoseReplyIsLostDoesNotApplyAgain(t *testing.T) {
	c, _, other, key := start(t)
	var links lossyLinks
	a := dial(t, c.Attach(t, serve, func(env *gateway.Env) { env.Client.Dial = links.dial }))
	a.expect(":0", "EXISTS", key)
	links.mend.Add(1)
	mend := sync.OnceFunc(links.mend.Done)
	defer mend()
	links.armed.Store(true)
	a.Send(encode("EVAL", "return redis.call('setnx', KEYS[1], 'once')", "1", key))
	testkit.Eventually(t, "it has applied", func() bool { return other.do("DEL", key) == ":1" })
	mend()
	require.Equal(t, ":1", a.reply())
	other.expect(":0", "EXISTS", key)
}
