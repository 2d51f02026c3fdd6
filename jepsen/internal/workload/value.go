package workload

import (
	"encoding/binary"
	"fmt"
	"hash/crc64"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

var crcTable = crc64.MakeTable(crc64.ECMA)

// digest stands for a value in the history. It is zero if there is none.
func digest(data []byte) uint64 { return crc64.Checksum(data, crcTable) }

// content returns bytes that no other put has, if size is at least eight.
func (w *worker) content(size int) []byte {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], w.Uint64())
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(data) // never fails
	return data
}

// unique returns a key or a secret that nobody else uses.
func (w *worker) unique() string { return fmt.Sprintf("%s-%016x", w.cfg.Name, w.Uint64()) }

// value reads a value and perhaps replaces what it read, or else writes one twice under a Once key.
func (w *worker) value() {
	key, data := w.group(), w.content(8+w.IntN(200))
	if w.chance(65) {
		read := w.get(key, opTimeout)
		if read.Version != 0 && w.chance(40) {
			replace := history.Op{Keys: read.Keys, Expected: read.Result}
			_ = w.put(w.client, replace, data, opTimeout, client.IfVersion(read.Version))
		}
		return
	}
	o, first := history.Op{Keys: []string{key}, Once: w.unique()}, opTimeout
	if w.chance(40) {
		first = w.between(0, 5*ms) // it is given up while under way
	}
	_ = w.put(w.client, o, data, first, client.Once(o.Once))
	time.Sleep(w.between(0, 300*ms)) // others write meanwhile
	_ = w.put(w.second, o, data, opTimeout, client.Once(o.Once))
}

// put writes a value, or deletes it if there is no data.
func (w *worker) put(c *client.Client, put history.Op, data []byte, limit time.Duration,
	opts ...client.Option) (err error) {
	put.Kind, put.Group, put.Argument = history.Put, put.Keys[0], digest(data)
	o, ctx, cancel := w.beginWithin(put, limit)
	defer cancel()
	defer w.runner.Record(o)
	if len(data) > 0 {
		o.Version, err = c.Put(ctx, o.Group, data, opts...)
	} else {
		err = except(c.Delete(ctx, o.Group), client.ErrNotFound)
	}
	w.end(o, err == nil, except(err, client.ErrVersionMismatch))
	return err
}

func (w *worker) get(key string, limit time.Duration) *history.Op {
	o, ctx, cancel := w.beginWithin(history.Op{
		Kind: history.Get, Carrier: history.TCP, Keys: []string{key}, Group: key,
	}, limit)
	defer cancel()
	value, err := w.client.Get(ctx, key)
	w.end(o, true, except(err, client.ErrNotFound))
	o.Result, o.Version = digest(value.Data), value.Version
	w.runner.Record(o)
	return o
}

// Bulk is one large value to write, and to read back.
type Bulk struct {
	Key     string
	Size    int // zero deletes it
	Readers int // all at once
	Timeout time.Duration
}

// Store writes a large value and has it read. It fails only if the write does.
func (d *Driver) Store(b Bulk) error {
	w := d.newWorker("value", int(d.cfg.Clock.Now()))
	if err := w.put(d.client, history.Op{Keys: []string{b.Key}}, w.content(b.Size), b.Timeout); err != nil {
		return err
	}
	var readers sync.WaitGroup
	for range b.Readers {
		readers.Go(func() { w.get(b.Key, b.Timeout) })
	}
	readers.Wait()
	return nil
}
