package fsm

import (
	"encoding/binary"
	"fmt"

	"github.com/quorlock/quorlock/locks"
)

// codec writes or reads a run of fields, so that one function per record
// describes both directions. Integers are uvarints, and strings are a length
// and their bytes.
//
// Fields may be added at the end of a record without a new format version: a
// reader takes absent fields as zero and ignores those it does not know. The
// first after a claim's own is taken: see label.go.
type codec struct {
	reading bool
	out     []byte
	in      string
	short   bool // a read wanted more than there was
	broken  bool // a field was cut in two
}

type integer interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int64
}

func number[T integer](c *codec, v *T) {
	if !c.reading {
		c.out = binary.AppendUvarint(c.out, uint64(*v))
		return
	}
	var x uint64
	for i := 0; i < len(c.in) && i < binary.MaxVarintLen64; i++ {
		x |= uint64(c.in[i]&0x7f) << (7 * i)
		if c.in[i] < 0x80 {
			*v, c.in = T(x), c.in[i+1:]
			return
		}
	}
	c.broken = c.broken || c.in != ""
	*v, c.in, c.short = 0, "", true
}

func (c *codec) text(v *string) {
	n := uint64(len(*v))
	number(c, &n)
	switch {
	case !c.reading:
		c.out = append(c.out, *v...)
	case n > uint64(len(c.in)):
		*v, c.in, c.broken = "", "", true
	default:
		*v, c.in = c.in[:n], c.in[n:]
	}
}

func (c *codec) flag(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	number(c, &n)
	if c.reading {
		*v = n != 0
	}
}

// deadline stores Forever, the usual case, in one byte.
func (c *codec) deadline(v *locks.Time) {
	var n uint64
	if *v != locks.Forever {
		n = uint64(*v) + 1
	}
	number(c, &n)
	if c.reading {
		*v = locks.Time(n - 1)
		if n == 0 {
			*v = locks.Forever
		}
	}
}

func (c *codec) key(k *locks.Key) {
	number(c, &k.Kind)
	c.text(&k.Name)
	number(c, &k.N)
}

// fields covers all of a record that its key does not.
func (c *codec) fields(record locks.Record) {
	switch r := record.(type) {
	case *locks.SessionRecord:
		c.text(&r.Secret)
		number(c, &r.TTL)
		c.deadline(&r.Deadline)
		c.text(&r.Identity.Host)
		number(c, &r.Identity.PID)
		c.text(&r.Identity.Label)
		if c.reading || r.Identity.Kind != locks.UnknownClient { // else the record stays as the first release wrote it
			number(c, &r.Identity.Kind)
		}
	case *locks.ClaimRecord:
		c.claimFields(r)
	case *locks.ResultRecord:
		number(c, &r.Session)
		number(c, &r.Status)
		number(c, &r.Number)
		number(c, &r.Version)
		c.deadline(&r.Deadline)
	case *locks.ObjectRecord:
		number(c, &r.ID)
		number(c, &r.Value)
		number(c, &r.Owner)
		c.deadline(&r.Deadline)
		c.flag(&r.Destroyed)
	case *locks.ReferenceRecord:
	case *locks.SequenceRecord:
		number(c, &r.Ceiling)
	case *locks.ValueRecord:
		number(c, &r.Version)
		number(c, &r.Tag)
		c.deadline(&r.Deadline)
		c.text(&r.Data)
	case *locks.RankRecord:
		number(c, &r.Rank)
	default:
		panic(fmt.Sprintf("fsm: no stored format for %T", record))
	}
}

func (c *codec) claimFields(r *locks.ClaimRecord) {
	number(c, &r.Session)
	number(c, &r.Request)
	number(c, &r.Flags)
	number(c, &r.Since)
	c.deadline(&r.Deadline)
	number(c, &r.TTL)
	number(c, &r.Keys)
	number(c, &r.Owner)
	number(c, &r.Limit)
	number(c, &r.Weight)
	number(c, &r.Upgrades)
	c.text(&r.Label)
	c.text(&r.Secret)
	c.text(&r.Under)
}

// decode returns a stored record. Claims, which come by the million, are
// decoded into *claim and not onto the heap.
// rest is what follows the record's own fields.
func (it item) decode(claim *locks.ClaimRecord) (_ locks.Record, rest string, _ error) {
	var record locks.Record
	switch name := it.name(); it.kind {
	case locks.KindSession:
		record = &locks.SessionRecord{ID: locks.SessionID(it.n)}
	case locks.KindHold, locks.KindWaiter:
		*claim = locks.ClaimRecord{Name: name, Token: locks.Token(it.n), Waiting: it.kind == locks.KindWaiter}
		record = claim
	case locks.KindResult:
		record = &locks.ResultRecord{Request: locks.RequestID(it.n)}
	case locks.KindReceipt:
		record = &locks.ResultRecord{Receipt: name}
	case locks.KindObject:
		record = &locks.ObjectRecord{Name: name}
	case locks.KindReference:
		record = &locks.ReferenceRecord{Name: name, Session: locks.SessionID(it.n)}
	case locks.KindSequence:
		record = &locks.SequenceRecord{Name: name}
	case locks.KindValue:
		record = &locks.ValueRecord{Name: name}
	case locks.KindRank:
		record = &locks.RankRecord{Name: name}
	default:
		return nil, "", fmt.Errorf("%w: a record of kind %d", ErrNewerFormat, it.kind)
	}
	c := codec{reading: true, in: it.value()}
	c.fields(record)
	if c.broken {
		return nil, "", fmt.Errorf("%w: record %+v is cut short", ErrDamaged, record.Key())
	}
	return record, c.in, nil
}
