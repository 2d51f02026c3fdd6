package locks

import "fmt"

// queue is the waiters of a contended word, in order of arrival. A claim on
// several words joins all their queues at once, so any two claims stand in the
// same order everywhere: overlapping sets cannot deadlock, and none starves.
type queue struct {
	chain
	length  int
	passers int // waiters that need not be at the head
}

// upgrader returns the reader that waits to become the writer. It stands at
// the head, because everyone in the queue is waiting for its read lock anyway.
func (w *word) upgrader() *claim {
	if w.queue != nil && w.queue.head.claim.upgrades != 0 {
		return w.queue.head.claim
	}
	return nil
}

// admissible reports whether the claim can have all its words now.
func (c *claim) admissible() bool {
	for i := range c.entries {
		if !c.entries[i].admissible() {
			return false
		}
	}
	return true
}

func (e *entry) admissible() bool {
	c, w := e.claim, e.word
	if c.upgrades != 0 {
		return w.used == 1 // its own read lock
	}
	first := w.queue == nil || w.queue.head == e || c.flags.Has(Pass)
	return first && w.used+c.weight <= w.capacity()
}

// busyNames lists the names that hold up a claim on several.
func (c *claim) busyNames() (names []string) {
	if len(c.entries) == 1 {
		return nil
	}
	for i := range c.entries {
		if e := &c.entries[i]; !e.admissible() {
			names = append(names, e.word.name)
		}
	}
	return names
}

// wait puts a new claim in its queues, unless it could never leave them.
func (t *Table) wait(s *Session, req *Request, c *claim) {
	for i := range c.entries {
		if w := c.entries[i].word; w.queue != nil && w.queue.length >= t.limits.Waiters {
			t.discard(c)
			detail := fmt.Sprintf("%q has %d waiters, which is the limit", w.name, w.queue.length)
			t.reply(s, req, Result{Status: Full, Timing: AtOnce, Detail: detail, Names: []string{w.name}})
			return
		}
	}
	c.state, c.token, c.since = claimWaiting, t.nextToken(), t.now
	for i := range c.entries {
		t.enqueue(&c.entries[i])
	}
	if cycle := findCycle(c); cycle != "" {
		t.drop(c)
		t.reply(s, req, Result{Status: Deadlock, Timing: timing(req.Flags), Detail: cycle})
		return
	}
	if req.Wait > 0 {
		t.timers.set(c, t.now.Add(req.Wait))
	}
	t.journal.touch(c)
	t.stats.contended(c.entries[0].word.name)
	queued := t.status(c, timing(c.flags))
	if c.flags.Has(Provisional) {
		queued.Timing = AtOnce
	}
	t.reply(s, req, queued)
}

func (t *Table) enqueue(e *entry) {
	w := e.word
	if w.queue == nil {
		w.queue = new(queue)
	}
	if e.claim.upgrades != 0 {
		w.queue.pushFront(e)
	} else {
		w.queue.pushBack(e)
	}
	w.queue.length++
	if e.claim.flags.Has(Pass) {
		w.queue.passers++
	}
	t.stats.waiters++
	if w.cached > 0 {
		t.recall(w)
	}
}

// dequeue takes a waiter out of all its queues.
func (t *Table) dequeue(c *claim) {
	for i := range c.entries {
		e := &c.entries[i]
		q := e.word.queue
		q.remove(e)
		if c.flags.Has(Pass) {
			q.passers--
		}
		q.length--
		if q.length == 0 {
			e.word.queue = nil
		}
		t.stats.waiters--
		t.markRunnable(e.word)
	}
}

// markRunnable notes that a word has lost a holder or a waiter.
func (t *Table) markRunnable(w *word) {
	if w.queue == nil && !w.overdue {
		t.words.markIdle(w, t.now)
	} else if !w.runnable {
		w.runnable = true
		t.runnable = append(t.runnable, w)
	}
}

// grantWaiters grants all that the runnable words allow. Every entry point ends with
// it, so no admissible claim is left waiting, unless the table is fenced or the
// open batch is full.
func (t *Table) grantWaiters() {
	if t.fenced {
		return
	}
	if len(t.runnable) > 0 {
		t.promoteRunnable()
	}
	if t.recalls.count > 0 {
		t.runDeferred()
	}
}

func (t *Table) promoteRunnable() {
	for _, w := range t.runnable { // first, because promoting one word can grant a claim on another
		t.expireOverdueValue(w)
	}
	var unfinished []*word
	for i := 0; i < len(t.runnable); i++ { // a grant on several words marks more
		w := t.runnable[i]
		if !t.promote(w) {
			unfinished = append(unfinished, w)
			continue
		}
		w.runnable = false
		t.words.markIdle(w, t.now)
	}
	t.runnable = append(emptied(t.runnable), unfinished...)
}

// promote grants a word's waiters, and reports whether it came to the end. A
// full batch takes only the first, which is all that a hand-over needs.
func (t *Table) promote(w *word) (finished bool) {
	first := true
	admit := func(c *claim) bool {
		room := first || !t.batchFull()
		first = false
		if room {
			t.admit(c)
		}
		return room
	}
	for w.queue != nil && w.queue.head.claim.admissible() {
		if !admit(w.queue.head.claim) {
			return false
		}
	}
	if w.queue == nil || w.queue.passers == 0 || w.used >= lockCapacity {
		return true
	}
	for e := w.queue.head; e != nil && w.queue.passers > 0; { // a queue with an entry left is not nil
		c := e.claim
		e = e.next
		if c.flags.Has(Pass) && c.admissible() && !admit(c) {
			return false
		}
	}
	return true
}

// admit grants a waiter whose turn has come, if its condition still holds.
func (t *Table) admit(c *claim) {
	if c.session.ended { // and its end has yet to reach this claim
		t.drop(c)
		return
	}
	if c.flags.Has(IfExists) && t.values.get(c.entries[0].word.name) == nil {
		t.stats.count(OpAcquire, NotFound)
		t.notify(c.session, &Result{ID: c.id, Status: NotFound, Timing: timing(c.flags)})
		t.drop(c)
		return
	}
	t.stats.waits.Add(t.now.Sub(c.since))
	t.unrecord(c)
	t.dequeue(c)
	t.grant(c)
}
