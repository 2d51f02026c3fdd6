package locks

import "slices"

// timer is embedded in whatever has a deadline.
type timer struct {
	deadline Time
	slot     int32 // 1 + its index in the heap; zero when not in it
}

func (t *timer) asTimer() *timer { return t }

type expirer interface {
	asTimer() *timer
	expire(t *Table)
}

// timers is a heap with the earliest deadline on top. It does without
// container/heap, whose type assertions allocate now and then.
type timers []expirer

func (h *timers) set(x expirer, deadline Time) {
	t := x.asTimer()
	t.deadline = deadline
	switch {
	case deadline == Forever:
		h.stop(x)
	case t.slot == 0:
		*h = append(*h, x)
		h.sift(x, len(*h)-1)
	default:
		h.sift(x, int(t.slot-1))
	}
}

func (h *timers) stop(x expirer) {
	t := x.asTimer()
	if t.slot == 0 {
		return
	}
	i, last := int(t.slot-1), len(*h)-1
	moved := (*h)[last]
	t.slot, (*h)[last], *h = 0, nil, (*h)[:last]
	if i < last {
		h.sift(moved, i)
	}
	if cap(*h) > 4096 && last < cap(*h)/16 {
		*h = slices.Clone(*h)
	}
}

func (h *timers) next() Time {
	if len(*h) == 0 {
		return Forever
	}
	return (*h)[0].asTimer().deadline
}

// sift puts x where it belongs, starting from the hole at i.
func (h *timers) sift(x expirer, i int) {
	s, deadline := *h, x.asTimer().deadline
	fill := func(from int) {
		s[i] = s[from]
		s[i].asTimer().slot, i = int32(i+1), from
	}
	for i > 0 && deadline < s[(i-1)/2].asTimer().deadline {
		fill((i - 1) / 2)
	}
	for child := 2*i + 1; child < len(s); child = 2*i + 1 {
		if child+1 < len(s) && s[child+1].asTimer().deadline < s[child].asTimer().deadline {
			child++
		}
		if s[child].asTimer().deadline >= deadline {
			break
		}
		fill(child)
	}
	s[i], x.asTimer().slot = x, int32(i+1)
}
