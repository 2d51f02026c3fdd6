package workload

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// dflockd takes a lock as that protocol's clients do, and renews and releases
// it through whichever nodes. The nodes keep holds when a connection closes,
// so the lease alone bounds what a client may believe, paused or not.
func (w *worker) dflockd() {
	group := w.group()
	claim := history.Claim{TTL: detachedTTL, Waits: w.chance(20)}
	key := fmt.Sprintf("%s.%d", group, w.IntN(2))
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Acquire, Carrier: history.Dflockd, Keys: []string{key}, Group: group, Claim: claim,
	})
	defer cancel()
	defer w.runner.Record(o)
	node, wait := w.anyNode(), "0"
	o.Node = node.Name
	if o.Waits {
		wait = "1"
	}
	reply, err := w.askDflockd(ctx, node, "l", key, wait+" 1")
	var token string
	if err == nil && reply != "timeout" {
		token, o.Token, err = parseGrant(reply)
	}
	w.end(o, token != "", err)
	if o.Outcome != history.OK {
		return
	}
	h := &history.Hold{Until: o.Call + detachedBelief}
	o.Hold = h
	if w.chance(30) {
		time.Sleep(w.between(0, 400*ms))
		sent := w.now()
		if reply, _ := w.askDflockd(ctx, w.anyNode(), "n", key, token+" 1"); reply == "ok 1" {
			h.Until = sent + detachedBelief
		}
	}
	if w.chance(5) {
		return // it expires
	}
	time.Sleep(w.between(0, 150*ms))
	h.Until = min(h.Until, w.now())
	if reply, _ := w.askDflockd(ctx, w.anyNode(), "r", key, token); reply == "ok" {
		h.Released = w.now()
	}
}

// parseGrant reads "ok TOKEN LEASE". The first half of the token is the fencing token.
func parseGrant(reply string) (token string, fence uint64, err error) {
	words := strings.Fields(reply)
	if len(words) != 3 || words[0] != "ok" || len(words[1]) != 32 {
		return "", 0, fmt.Errorf("the node answered %q", reply)
	}
	fence, err = strconv.ParseUint(words[1][:16], 16, 64)
	return words[1], fence, err
}

func (w *worker) askDflockd(ctx context.Context, node Node, command, key, argument string) (string, error) {
	conn, err := w.dialFrontEnd(ctx, "tcp", node.DflockdAddr)
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close() }()
	deadline, _ := ctx.Deadline()
	_ = conn.SetDeadline(deadline)
	replies := bufio.NewReader(conn)
	exchange := func(command, key, argument string) (string, error) {
		if _, err := fmt.Fprintf(conn, "%s\n%s\n%s\n", command, key, argument); err != nil {
			return "", err
		}
		reply, err := replies.ReadString('\n')
		return strings.TrimSpace(reply), err
	}
	if token := w.dial.Auth.Token; token != "" {
		reply, err := exchange("auth", "_", token)
		if err != nil || reply != "ok" {
			return "", cmp.Or(err, fmt.Errorf("the node answered the token with %q", reply))
		}
	}
	return exchange(command, key, argument)
}
