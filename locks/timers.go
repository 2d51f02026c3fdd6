package locks

import (
	"container/heap"
	"slices"
)

// timer is embedded in whatever has a deadline.
type timer struct {
	deadline Time
	slot     int32 // 1 + its index in the heap; zero when not in it
}

func (t *timer) alarm() *timer { return t }

type expirer interface {
	alarm() *timer
	expire(t *Table)
}

// timers is a heap with the earliest deadline on top.
type timers []expirer

func (h *timers) set(x expirer, deadline Time) {
	t := x.alarm()
	t.deadline = deadline
	switch {
	case deadline == Forever:
		h.stop(x)
	case t.slot == 0:
		heap.Push(h, x)
	default:
		heap.Fix(h, int(t.slot-1))
	}
}

func (h *timers) stop(x expirer) {
	if t := x.alarm(); t.slot != 0 {
		heap.Remove(h, int(t.slot-1))
	}
}

func (h *timers) next() Time {
	if len(*h) == 0 {
		return Forever
	}
	return (*h)[0].alarm().deadline
}

func (h *timers) Len() int           { return len(*h) }
func (h *timers) Less(i, j int) bool { return (*h)[i].alarm().deadline < (*h)[j].alarm().deadline }

func (h *timers) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].alarm().slot, s[j].alarm().slot = int32(i+1), int32(j+1)
}

func (h *timers) Push(x any) {
	*h = append(*h, x.(expirer))
	x.(expirer).alarm().slot = int32(len(*h))
}

func (h *timers) Pop() any {
	s, last := *h, len(*h)-1
	x := s[last]
	x.alarm().slot, s[last] = 0, nil
	if *h = s[:last]; cap(s) > 4096 && last < cap(s)/16 {
		*h = slices.Clone(*h)
	}
	return x
}
