package locks

import "math/bits"

const (
	chunkSlots  = 512
	reservedGen = 1
)

// slab is a flat array of T addressed by handle. It grows in chunks, so that
// growth copies nothing, pointers into it stay good, and empty chunks can go
// back to the heap.
type slab[T any] struct {
	chunks []*chunk[T]
	full   []uint64 // a bit for each chunk with no free slot
	room   int      // no chunk below this one has a free slot
	spare  int      // the one empty chunk that is kept, so that a lone cycle allocates nothing
	gen    uint32   // shared by all slots, so that a freed chunk need remember none
	live   int
}

type chunk[T any] struct {
	slots [chunkSlots]slot[T]
	free  []uint16
}

type slot[T any] struct {
	gen   uint32 // zero while free
	value T
}

// alloc returns a zero T and its handle.
func (s *slab[T]) alloc() (*T, Handle) {
	for s.room/64 < len(s.full) && s.full[s.room/64]>>(s.room%64)&1 != 0 {
		s.room += bits.TrailingZeros64(^(s.full[s.room/64] >> (s.room % 64)))
	}
	if s.room == len(s.chunks) {
		s.chunks = append(s.chunks, nil)
		if s.room%64 == 0 {
			s.full = append(s.full, 0)
		}
	}
	c := s.chunks[s.room]
	if c == nil {
		c = &chunk[T]{free: make([]uint16, chunkSlots)}
		for i := range c.free {
			c.free[i] = uint16(chunkSlots - 1 - i)
		}
		s.chunks[s.room] = c
	}
	i := int(c.free[len(c.free)-1])
	c.free = c.free[:len(c.free)-1]
	if len(c.free) == 0 {
		s.full[s.room/64] |= 1 << (s.room % 64)
	}
	s.live++
	return &c.slots[i].value, s.renew(Handle(s.room*chunkSlots + i))
}

// reservedHandle is the handle that a reserved slot has once it is allocated.
func reservedHandle(index uint32) Handle { return reservedGen<<32 | Handle(index) }

// reserve sets aside the first slots of a new slab: n, or more to fill a chunk. They take
// no memory, and alloc passes over them. Each must be allocated or unreserved in the end.
func (s *slab[T]) reserve(n int) {
	s.gen, s.chunks = reservedGen, make([]*chunk[T], (n+chunkSlots-1)/chunkSlots)
	s.full = make([]uint64, (len(s.chunks)+63)/64)
	for i := range s.chunks {
		s.full[i/64] |= 1 << (i % 64)
	}
}

// allocReserved is alloc for a reserved slot.
func (s *slab[T]) allocReserved(index uint32) (*T, Handle) {
	n := index / chunkSlots
	if s.chunks[n] == nil {
		s.chunks[n] = &chunk[T]{free: make([]uint16, 0, chunkSlots)}
	}
	at := &s.chunks[n].slots[index%chunkSlots]
	at.gen = reservedGen
	s.live++
	return &at.value, reservedHandle(index)
}

func (s *slab[T]) unreserve(index uint32) {
	_, h := s.allocReserved(index)
	s.release(h)
}

// shrinkReserve unreserves what reserve(was) has set aside beyond the first n slots.
func (s *slab[T]) shrinkReserve(was, n int) {
	for ; n%chunkSlots != 0; n++ {
		s.unreserve(uint32(n))
	}
	for i := n / chunkSlots; i*chunkSlots < was; i++ {
		s.full[i/64] &^= 1 << (i % 64)
		s.room = min(s.room, i)
	}
}

// renew gives h's slot a new handle, and so makes h stale.
func (s *slab[T]) renew(h Handle) Handle {
	s.gen++
	if s.gen == 0 {
		s.gen = 1
	}
	index := uint32(h)
	s.chunks[index/chunkSlots].slots[index%chunkSlots].gen = s.gen
	return Handle(s.gen)<<32 | Handle(index)
}

// get returns nil for a handle that is stale or made up.
func (s *slab[T]) get(h Handle) *T {
	index, gen := uint32(h), uint32(h>>32)
	if n := int(index / chunkSlots); gen != 0 && n < len(s.chunks) && s.chunks[n] != nil {
		if at := &s.chunks[n].slots[index%chunkSlots]; at.gen == gen {
			return &at.value
		}
	}
	return nil
}

// release zeroes the slot: no pointer to it may be used afterwards.
func (s *slab[T]) release(h Handle) {
	n, i := int(uint32(h)/chunkSlots), uint32(h)%chunkSlots
	c := s.chunks[n]
	c.slots[i] = slot[T]{}
	c.free = append(c.free, uint16(i))
	s.full[n/64] &^= 1 << (n % 64)
	s.room = min(s.room, n)
	s.live--
	if len(c.free) < chunkSlots || n == s.spare {
		return
	}
	if old := s.chunks[s.spare]; old != nil && len(old.free) == chunkSlots {
		s.chunks[max(n, s.spare)] = nil
		n = min(n, s.spare)
	}
	s.spare = n
}
