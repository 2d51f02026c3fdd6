package workload

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

const cachedKeys = 3

func cachedKey(n int) []string { return []string{fmt.Sprintf("cached.%d", n%cachedKeys)} }

// cached takes a name several times over, with pauses in which it lies idle. A
// client keeps to one name for a generation, so that its goroutines meet in its cache.
func (w *worker) cached() {
	turn := int(crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %s", w.cfg.Name, w.group())) >> 8)
	o := history.Op{Keys: cachedKey(turn), Claim: history.Claim{Shared: w.chance(25), Cached: canCache}}
	for uses := 1 + w.IntN(6); uses > 0 && sleep(w.working, w.between(0, 60*ms)); uses-- {
		o.Fast, o.Waits = w.chance(50) && w.fast(), w.chance(60)
		length := w.between(0, 20*ms)
		if w.chance(5) {
			length = w.between(200*ms, 800*ms)
		}
		w.with(o, func(t *trackedHold) { t.keep(length) })
	}
}

// cachedRival asks for those names in the ways that have no cache.
func (w *worker) cachedRival() {
	keys := cachedKey(w.IntN(cachedKeys))
	if w.chance(35) {
		w.httpLockOn(history.Op{Keys: keys})
		return
	}
	w.contend(history.Op{Keys: keys, Fast: w.chance(50) && w.fast(), Claim: history.Claim{Shared: w.chance(25)}})
}

// tryIdle leaves a name that nobody else knows in the cache, and tries it from another session.
func (w *worker) tryIdle() {
	own := history.Op{Keys: []string{"cached." + w.unique()}, Claim: history.Claim{Shared: w.chance(25), Cached: canCache}}
	var left *history.Op
	w.with(own, func(t *trackedHold) { left = t.op })
	if left == nil || left.Hold.Released == 0 || !canCache {
		return
	}
	// A leader of the release cannot recall a hold that its predecessor let the client keep.
	mixed := slices.ContainsFunc(w.runner.Nodes(), func(n Node) bool { return n.Released })
	sleep(w.working, w.between(0, 400*ms))
	o, ctx, cancel := w.begin(history.Op{Kind: history.Acquire, Keys: own.Keys, Idle: !mixed})
	defer cancel()
	hold, err := w.second.TryLock(ctx, o.Keys[0], options(o)...)
	w.end(o, hold != nil, exceptBusy(ctx, err))
	w.useHold(o, hold, func(*trackedHold) {})
}
