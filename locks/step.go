package locks

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

// MaxSteps is how many names a transaction may have. With the longest names and
// labels, it and its result still fit in a frame each.
const MaxSteps = 200

// Use says who has a name. The numbers are part of the wire protocol.
type Use uint8

// The uses.
const (
	Free        Use = iota
	HeldUnowned     // by a hold that a transaction made
	Claimed         // held or awaited through an acquire
)

// Occupancy is a name as a transaction sees it. Only an unowned hold has more than its Use.
type Occupancy struct {
	Use      Use
	Token    Token
	Deadline Time
	Label    string
}

func (o Occupancy) same(p Occupancy) bool {
	return o.Use == p.Use && o.Token == p.Token && o.Deadline == p.Deadline
}

// Change is what a transaction does to a name. The numbers are part of the wire protocol.
type Change uint8

// The changes. Grant takes a free name or an unowned hold, and the later ones only an unowned hold.
const (
	Unchanged            Change = iota
	Grant                       // a new unowned hold, with Label and TTL
	GrantKeepingDeadline        // likewise, with the deadline of the hold that it replaces
	SetTTL
	Remove
)

// Step is a transaction's part for one name.
type Step struct {
	Expect Occupancy // its Label is not compared
	Change Change
	Label  string
	TTL    time.Duration // zero: no deadline
}

// Observation is the Data of a transaction's result: its names as it left them.
// A label is there only if the result is Mismatch and the token was not the one expected.
type Observation struct {
	Time  Time
	Names []Occupancy
}

// The lengths of the fixed parts of an occupancy, and of a step before its occupancy.
const (
	occupancySize = 1 + 8 + 8 + 2
	stepSize      = 1 + 8
)

var le = binary.LittleEndian

func (o Occupancy) append(to []byte) []byte {
	to = le.AppendUint64(append(to, byte(o.Use)), uint64(o.Token))
	to = le.AppendUint64(to, uint64(o.Deadline))
	return append(le.AppendUint16(to, uint16(len(o.Label))), o.Label...)
}

// cutOccupancy copies the label, so that no hold keeps a whole request alive.
func cutOccupancy(from []byte) (o Occupancy, rest []byte, ok bool) {
	if len(from) < occupancySize {
		return o, nil, false
	}
	end := occupancySize + int(le.Uint16(from[17:]))
	if len(from) < end {
		return o, nil, false
	}
	o = Occupancy{Use(from[0]), Token(le.Uint64(from[1:])), Time(le.Uint64(from[9:])), string(from[occupancySize:end])}
	return o, from[end:], o.Use <= Claimed
}

// EncodeSteps returns the Data of a transaction, which has a step for each of its Names.
func EncodeSteps(steps []Step) string {
	var data []byte
	for _, s := range steps {
		s.Expect.Label = s.Label // the new label travels in the place that is not compared
		data = s.Expect.append(le.AppendUint64(append(data, byte(s.Change)), uint64(s.TTL)))
	}
	return string(data)
}

func parseSteps(data string, n int) (steps []Step, ok bool) {
	rest := []byte(data)
	for range n {
		if len(rest) < stepSize {
			return nil, false
		}
		s := Step{Change: Change(rest[0]), TTL: time.Duration(le.Uint64(rest[1:]))}
		if s.Expect, rest, ok = cutOccupancy(rest[stepSize:]); !ok {
			return nil, false
		}
		s.Label, s.Expect.Label = s.Expect.Label, ""
		steps = append(steps, s)
	}
	return steps, len(rest) == 0
}

func (o Observation) encode() string {
	data := le.AppendUint64(nil, uint64(o.Time))
	for _, each := range o.Names {
		data = each.append(data)
	}
	return string(data)
}

// ParseObservation reads the Data of the result of a transaction on n names. A
// result that is repeated for a retry has none.
func ParseObservation(data string, n int) (o Observation, ok bool) {
	rest := []byte(data)
	if len(rest) < 8 {
		return o, false
	}
	o, rest = Observation{Time(le.Uint64(rest)), make([]Occupancy, n)}, rest[8:]
	for i := range n {
		if o.Names[i], rest, ok = cutOccupancy(rest); !ok {
			return Observation{}, false
		}
	}
	return o, true
}

func (r *Request) transactionProblem() string {
	if len(r.Names) == 0 || len(r.Names) > MaxSteps {
		return fmt.Sprintf("a transaction takes 1 to %d names", MaxSteps)
	}
	steps, ok := parseSteps(r.Data, len(r.Names))
	if !ok {
		return "a transaction must have one step for each name"
	}
	for i, s := range steps {
		switch {
		case slices.Contains(r.Names[:i], r.Names[i]):
			return "a transaction has a name twice"
		case s.Change > Remove || s.TTL < 0 || len(s.Label) > MaxLabel:
			return "a step is malformed"
		case s.Change != Unchanged && s.Expect.Use == Claimed, s.Change > Grant && s.Expect.Use == Free:
			return "a transaction can change only unowned holds"
		}
	}
	return ""
}
