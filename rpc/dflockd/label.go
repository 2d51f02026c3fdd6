package dflockd

import (
	"fmt"

	"github.com/quorlock/quorlock/locks"
)

// label is what a claim's label says. Other nodes read it, so its form must not change.
type label struct {
	conn      uint64     // the connection's id on its own node
	ref       string     // the digest of the connection's reference, if it has one
	takenOver locks.Time // when an acquire last took the claim over, if one has
}

func (l label) String() string {
	text := fmt.Sprintf("dflockd connection %d", l.conn)
	if l.ref != "" {
		text += " ref " + l.ref
	}
	if l.takenOver != 0 {
		text += fmt.Sprintf(" taken over at %d", int64(l.takenOver))
	}
	return text
}

// parseLabel leaves zero whatever the text lacks.
func parseLabel(text string) (l label) {
	_, _ = fmt.Sscanf(text, "dflockd connection %d ref %s taken over at %d", &l.conn, &l.ref, (*int64)(&l.takenOver))
	return l
}
