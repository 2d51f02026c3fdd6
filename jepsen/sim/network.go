package sim

import (
	"bytes"
	"time"

	"github.com/quorlock/quorlock/fastpath"
)

// stepDelay is the time that a step takes: next to none, unless it stalls.
func (w *world) stepDelay() time.Duration {
	if w.phase == faulty && w.chance(w.plan.stalls) {
		return w.upTo(400 * ms)
	}
	return w.between(us, 20*us)
}

func (p *process) reaches(to *process) bool { return p.cutUntil[to.index] <= p.world.now }

// cut holds up what p sends to another process.
func (p *process) cut(to *process, d time.Duration) {
	p.cutUntil[to.index] = max(p.cutUntil[to.index], p.world.now+d)
}

// send delivers a message late, and out of order with others. As under TCP, a
// partition delays it; it is lost only if its connection ends meanwhile.
func (p *process) send(to *process, deliver func()) {
	w := p.world
	to.at(max(w.now, p.cutUntil[to.index])+w.between(0, w.plan.latency)+w.stepDelay(), deliver)
}

// stream is one direction of a queue pair.
type stream struct {
	from, to *process
	chunks   [][]byte
	frames   fastpath.Reader
	// arrive is called for each chunk, in order, and must call read.
	arrive func()
}

// write sends bytes, at times in two parts, so that a connection can break mid-frame.
func (s *stream) write(data []byte) {
	if w := s.from.world; len(data) > 1 && w.chance(0.1) {
		half := 1 + w.rng.IntN(len(data)-1)
		s.write(data[:half])
		data = data[half:]
	}
	s.chunks = append(s.chunks, data)
	s.from.send(s.to, s.arrive)
}

// read passes on the frames that the oldest chunk completes.
func (s *stream) read(take func(frame []byte) error) {
	w, chunk := s.from.world, bytes.NewReader(s.chunks[0])
	for s.chunks = s.chunks[1:]; chunk.Len() > 0; {
		err := s.frames.Fill(chunk)
		for err == nil {
			var frame []byte
			frame, err = s.frames.Next()
			if frame == nil {
				break
			}
			err = take(frame)
		}
		if err != nil {
			w.violate("", w.now, "%s cannot read what %s wrote: %v", s.to.name, s.from.name, err)
			return
		}
	}
}
