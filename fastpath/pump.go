package fastpath

// Expectation is what the callback of [Reader.Pump] returns: when it expects more bytes.
type Expectation uint8

// The expectations.
const (
	Nothing Expectation = iota // stop pumping
	Later                      // sleep until they come
	Soon                       // they are worth a brief spin
	// Reply is Soon, from a turn that has just written what the peer must
	// answer. Nothing need be looked for until more bytes arrive.
	Reply
)

// pumper is a carrier with a quicker way to pump than Read.
type pumper interface {
	pump(r *Reader, turn func() Expectation) error
}

// Pump calls turn, and again after each burst that it reads, until turn
// expects Nothing or the carrier fails. A turn may write to the carrier, but
// must not close it.
func (r *Reader) Pump(from Carrier, turn func() Expectation) error {
	if p, ok := from.(pumper); ok {
		return p.pump(r, turn)
	}
	for turn() != Nothing {
		if err := r.Fill(from); err != nil {
			return err
		}
	}
	return nil
}

// EagerWriter is a carrier that can write without any risk of waiting.
type EagerWriter interface {
	// TryWrite returns how much of p it could write. It counts as a Write.
	TryWrite(p []byte) int
}
