package fsm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// formatVersion is the first byte of every batch, and follows a snapshot's magic.
const formatVersion = 1

var (
	// ErrRefused means that a batch does not follow the last one applied. It
	// changed nothing, and its leader must start a new epoch.
	ErrRefused = errors.New("batch is out of sequence")
	// ErrDamaged means that stored data fails its checksum or cannot be parsed.
	ErrDamaged = errors.New("stored data is damaged")
	// ErrNewerFormat means that a later release wrote the data.
	ErrNewerFormat = errors.New("stored data needs a newer version of quorlock")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Epoch numbers the lives of the leader's in-memory table.
type Epoch uint64

// Position is a batch's place in history.
type Position struct {
	Epoch Epoch
	Seq   locks.Seq
}

// Before reports whether p is earlier than q.
func (p Position) Before(q Position) bool {
	return p.Epoch < q.Epoch || (p.Epoch == q.Epoch && p.Seq < q.Seq)
}

// Head is what a batch says beside its records, and so what the last batch
// says of the state as a whole.
type Head struct {
	Position Position
	Time     locks.Time
	Counter  locks.Counter
	// Lease is how long after proposing this batch a leader may still be
	// answering from memory, and so how long its successor must wait.
	Lease time.Duration
}

func (c *codec) position(p *Position) {
	number(c, &p.Epoch)
	number(c, &p.Seq)
}

func (c *codec) head(h *Head) {
	c.position(&h.Position)
	number(c, &h.Time)
	number(c, &h.Counter.Last)
	number(c, &h.Counter.Ceiling)
	number(c, &h.Counter.Floor)
	number(c, &h.Lease)
}

// Batch is one entry of the log.
type Batch struct {
	Head
	After   Position // the state from which it was cut
	Deleted []locks.Key
	Put     []locks.Record
	// ShareLabels stores the label of a claim on several names once. A node of
	// the first release would show it for one of them only.
	ShareLabels bool
}

// Encode returns the batch's stored form.
func (b *Batch) Encode() []byte {
	c := codec{out: append(make([]byte, 0, 64+32*len(b.Deleted)+96*len(b.Put)), formatVersion)}
	c.head(&b.Head)
	c.position(&b.After)
	c.out = binary.AppendUvarint(c.out, uint64(len(b.Deleted)))
	for i := range b.Deleted {
		c.key(&b.Deleted[i])
	}
	c.out = binary.AppendUvarint(c.out, uint64(len(b.Put)))
	var body codec
	var labels labelSharer
	for i, record := range b.Put {
		key := record.Key()
		c.key(&key)
		body.out = body.out[:0]
		if !b.ShareLabels || !labels.encode(&body, b.Put[i:]) {
			body.fields(record)
		}
		c.out = append(binary.AppendUvarint(c.out, uint64(len(body.out))), body.out...)
	}
	return binary.LittleEndian.AppendUint32(c.out, crc32.Checksum(c.out, castagnoli))
}

// Verify checks the checksum and version of an encoded batch.
func Verify(batch []byte) error {
	end := len(batch) - crc32.Size
	switch {
	case end < 1 || crc32.Checksum(batch[:end], castagnoli) != binary.LittleEndian.Uint32(batch[end:]):
		return fmt.Errorf("%w: a batch fails its checksum", ErrDamaged)
	case batch[0] != formatVersion:
		return fmt.Errorf("%w: a batch has format %d", ErrNewerFormat, batch[0])
	}
	return nil
}

// parsed is a batch whose records are left encoded.
type parsed struct {
	head    Head
	after   Position
	deleted []item
	put     []item
}

func parse(batch []byte) (p parsed, err error) {
	if err := Verify(batch); err != nil {
		return p, err
	}
	c := codec{reading: true, in: string(batch[1 : len(batch)-crc32.Size])}
	c.head(&p.head)
	c.position(&p.after)
	p.deleted = c.items(false)
	p.put = c.items(true)
	if c.short || c.broken {
		return p, fmt.Errorf("%w: a batch is cut short", ErrDamaged)
	}
	return p, nil
}

// items reads a count and that many keys, or keys and values.
func (c *codec) items(withValues bool) []item {
	var n uint64
	number(c, &n)
	list := make([]item, 0, min(n, uint64(len(c.in))/3))
	for ; n > 0 && !c.short && !c.broken; n-- {
		var key locks.Key
		c.key(&key)
		if withValues {
			var value string
			c.text(&value)
			list = append(list, newItem(key, value))
		} else {
			list = append(list, probe(key))
		}
	}
	return list
}

func (p *parsed) follows(last Position) bool {
	at := p.head.Position
	return p.after == last &&
		(at == Position{last.Epoch + 1, 1} || (last.Epoch > 0 && at == Position{last.Epoch, last.Seq + 1}))
}
