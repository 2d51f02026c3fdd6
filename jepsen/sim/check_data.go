package sim

import (
	"fmt"
	"strconv"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const sequence = "seq"

func (w *world) drew(c *client, r *locks.Result, floor uint64, asked time.Duration) {
	h := &w.history
	w.log(sequence, "%s draws %d", c.name, r.Number)
	w.tally[draws]++
	switch {
	case r.Status != locks.OK:
		w.violate(sequence, asked, "%s was refused a number: %s", c.name, r.Status)
	case h.numbers[r.Number]:
		w.violate(sequence, asked, "a sequence gave out %d twice", r.Number)
	case r.Number <= floor:
		w.violate(sequence, asked, "a sequence fell: %d was asked for after %d was drawn", r.Number, floor)
	}
	h.numbers[r.Number], h.highestNumber = true, max(h.highestNumber, r.Number)
}

// Each addition has two bits of a counter to itself, so the counter's value
// says exactly how often each was applied.
const (
	perCounter = 32
	lowBits    = 0x5555555555555555
)

type addition struct {
	counter  string
	bit      uint64
	askedAt  time.Duration
	before   uint64 // the additions that had been answered by then
	answered bool
}

func (w *world) newAddition() *addition {
	h := &w.history
	n := len(h.additions)
	a := &addition{counter: fmt.Sprintf("counter%d", n/perCounter), bit: 1 << (2 * (n % perCounter)), askedAt: w.now}
	for _, other := range h.additions[n-n%perCounter:] {
		if other.answered {
			a.before |= other.bit
		}
	}
	h.additions = append(h.additions, a)
	return a
}

func (a *addition) request() locks.Request {
	return locks.Request{Op: locks.OpAdd, Flags: locks.Create, Names: []string{a.counter}, Operand: a.bit}
}

func (w *world) added(c *client, a *addition, r *locks.Result) {
	w.log(a.counter, "%s adds %#x to %s, which was %#x", c.name, a.bit, a.counter, r.Number)
	w.tally[additions]++
	a.answered = true
	switch {
	case r.Status != locks.OK:
		w.violate(a.counter, a.askedAt, "%s was refused an addition: %s", c.name, r.Status)
	case r.Number&(a.bit|^uint64(lowBits)) != 0:
		w.violate(a.counter, a.askedAt, "a retry was applied twice: adding %#x found %#x", a.bit, r.Number)
	case r.Number&a.before != a.before:
		w.violate(a.counter, a.askedAt, "an addition was lost: %#x lacks some of %#x", r.Number, a.before)
	}
}

// write is a store under a hold that counts the register up by one.
type write struct {
	hold                         *hold
	tag                          uint32 // 1 + its index in the history
	accepted, refused, committed bool
}

func (w *world) newWrite(h *hold) *write {
	write := &write{hold: h, tag: uint32(len(w.history.writes) + 1)}
	w.history.writes = append(w.history.writes, write)
	return write
}

func (x *write) request() locks.Request {
	return locks.Request{Op: locks.OpStore, Flags: locks.Unlock, Data: strconv.Itoa(x.hold.read + 1), Tag: x.tag}
}

func (h *history) noteWrites(e *entry, batch *fsm.Batch) {
	for _, record := range batch.Put {
		if v, ok := record.(*locks.ValueRecord); ok {
			h.writesIn[e] = h.writes[v.Tag-1]
		}
	}
}

func (w *world) readRegister(h *hold, r *locks.Result) {
	h.read, _ = strconv.Atoi(r.Data) // zero before the first write
	if !w.history.attacked[h.token] && h.read < w.history.highestWrite {
		w.violate(register, h.askedAt, "an update was lost: %v read %d after %d was written",
			h, h.read, w.history.highestWrite)
	}
}

func (w *world) wrote(x *write, status locks.Status) {
	w.log(register, "%v writes %d: %s", x.hold, x.hold.read+1, status)
	x.accepted, x.refused = status == locks.OK, status != locks.OK
	if x.accepted {
		w.tally[writes]++
		w.history.highestWrite = max(w.history.highestWrite, x.hold.read+1)
	}
}

// checkData compares what clients were told with what is there in the end.
func (w *world) checkData() {
	view, written := w.history.committed.View(), make(map[int]bool)
	for _, a := range w.history.additions {
		var value uint64
		if record, _ := view.Get(locks.Key{Kind: locks.KindObject, Name: a.counter}); record != nil {
			value = record.(*locks.ObjectRecord).Value
		}
		if times := value / a.bit % 4; times > 1 || (a.answered && times == 0) {
			w.violate(a.counter, a.askedAt, "the addition of %#x to %s was applied %d times", a.bit, a.counter, times)
		}
	}
	for _, x := range w.history.writes {
		if x.refused && x.committed {
			w.violate(register, x.hold.from, "the write of %v was refused, but took effect", x.hold)
		} else if x.accepted && written[x.hold.read] {
			w.violate(register, x.hold.from, "an update was lost: two holders wrote %d", x.hold.read+1)
		}
		written[x.hold.read] = written[x.hold.read] || x.accepted
	}
}
