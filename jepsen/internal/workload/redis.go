package workload

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// EndlessPrefix begins the names of holds that are meant to outlast the run: Redis keys with no TTL.
const EndlessPrefix = "endless."

const (
	redisIfHeld  = "if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end "
	redisExtend  = redisIfHeld + "return redis.call('pexpire', KEYS[1], ARGV[2])"
	redisRelease = redisIfHeld + "return redis.call('del', KEYS[1])"
	// redisAdd keeps one number as the difference of two keys, and changes both.
	// So a script that sees half of another finds a number that never was.
	redisAdd = `
		local high, low = redis.call('get', KEYS[1]) or 0, redis.call('get', KEYS[2]) or 0
		if ARGV[1] ~= '0' then
			redis.call('set', KEYS[1], high + 2 * ARGV[1])
			redis.call('set', KEYS[2], low + ARGV[1])
		end
		return high - low`
)

// errNotAsked means that a command cannot have had any effect.
var errNotAsked = errors.New("the node does not serve the command")

// redisLock takes a lock as Redis's libraries do, and extends and releases it through whichever nodes.
func (w *worker) redisLock() {
	group, value, ttl := w.group(), w.unique(), fmt.Sprint(detachedTTL.Milliseconds())
	key := group + "." + []string{"a", "b"}[w.IntN(2)] // mutex takes the first too
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Acquire, Carrier: history.Redis, Keys: []string{key}, Group: group,
		Claim: history.Claim{TTL: detachedTTL},
	})
	defer cancel()
	node := w.anyNode()
	o.Node = node.Name
	reply, err := w.askRedis(ctx, node, "SET", key, value, "NX", "PX", ttl)
	if errors.Is(err, errNotAsked) {
		return
	}
	defer w.runner.Record(o)
	if reply == "OK" { // a grant whose token cannot be had counts as unknown
		o.Token, err = parseNumber(w.askRedis(ctx, node, "QUORLOCK.TOKEN", key, value))
	}
	w.end(o, reply == "OK", err)
	if o.Outcome != history.OK {
		return
	}
	h := &history.Hold{Until: o.Call + detachedBelief}
	o.Hold = h
	if w.chance(30) {
		time.Sleep(w.between(0, 400*ms))
		sent := w.now()
		if reply, _ := w.askRedis(ctx, w.anyNode(), "EVAL", redisExtend, "1", key, value, ttl); reply == "1" {
			h.Until = sent + detachedBelief
		}
	}
	if w.chance(5) {
		return // it expires
	}
	time.Sleep(w.between(0, 150*ms))
	h.Until = min(h.Until, w.now())
	if reply, _ := w.askRedis(ctx, w.anyNode(), "EVAL", redisRelease, "1", key, value); reply == "1" {
		h.Released = w.now()
	}
}

// redisCount adds to a number that scripts keep, or only reads it.
func (w *worker) redisCount() {
	group := EndlessPrefix + w.group()
	o := history.Op{Kind: history.Load, Carrier: history.Redis, Keys: []string{group}, Group: group}
	if w.chance(60) {
		o.Kind, o.Argument = history.Add, 1+w.Uint64N(1<<20)
	}
	node := w.anyNode()
	o.Node = node.Name
	op, ctx, cancel := w.begin(o)
	defer cancel()
	var err error
	op.Result, err = parseNumber(w.askRedis(ctx, node,
		"EVAL", redisAdd, "2", group+".high", group+".low", fmt.Sprint(o.Argument)))
	if !errors.Is(err, errNotAsked) {
		w.end(op, true, err)
		w.runner.Record(op)
	}
}

// parseNumber takes a negative number too, for the checker to refuse.
func parseNumber(reply string, err error) (uint64, error) {
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseInt(reply, 10, 64)
	return uint64(n), err
}

// askRedis returns the text of a reply that is one value, or "" for nil.
func (w *worker) askRedis(ctx context.Context, node Node, words ...string) (string, error) {
	if node.Released {
		return "", errNotAsked
	}
	conn, err := w.dialFrontEnd(ctx, "tcp", node.RedisAddr)
	if err != nil {
		return "", errors.Join(errNotAsked, err)
	}
	defer func() { _ = conn.Close() }()
	deadline, _ := ctx.Deadline()
	_ = conn.SetDeadline(deadline)
	stream := bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	if _, err := exchangeRedis(stream, "AUTH", w.dial.Auth.Token); err != nil {
		return "", errors.Join(errNotAsked, err)
	}
	return exchangeRedis(stream, words...)
}

func exchangeRedis(stream *bufio.ReadWriter, words ...string) (string, error) {
	fmt.Fprintf(stream, "*%d\r\n", len(words))
	for _, word := range words {
		fmt.Fprintf(stream, "$%d\r\n%s\r\n", len(word), word)
	}
	sendErr := stream.Flush()
	line, err := stream.ReadString('\n')
	switch line = strings.TrimSpace(line); {
	case err != nil || line == "$-1":
		return "", cmp.Or(sendErr, err)
	case strings.Contains(line, "upgrade every member"):
		return "", errNotAsked
	case line == "" || line[0] == '-':
		return "", fmt.Errorf("the node answered %q", line)
	case line[0] == '$':
		line, err = stream.ReadString('\n')
		return strings.TrimSpace(line), err
	}
	return line[1:], nil
}
