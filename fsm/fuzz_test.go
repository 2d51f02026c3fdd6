package fsm

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

// checkUsable requires that whatever was accepted can be stored again, and
// that loading it fails, if at all, with an error.
func checkUsable(t *testing.T, s *State) {
	require.Equal(t, s.Summary(), restored(t, snapshotOf(t, s.View())).Summary())
	_, _ = locks.Load(s.View().Origin(), locks.Limits{})
}

// FuzzApply adds the checksum itself, so that the parser behind it is reached.
func FuzzApply(f *testing.F) {
	batch := firstBatch().Encode()
	f.Add(batch[:len(batch)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		if s := New(); s.Apply(sealed(body)) == nil {
			checkUsable(t, s)
		} else {
			require.Zero(t, s.Summary())
		}
	})
}

// FuzzRestore tries its input as a whole snapshot, and as the blocks of one.
func FuzzRestore(f *testing.F) {
	const start = len(snapshotMagic) + 1
	snapshot := snapshotOf(f, filled(f).View())
	headEnd := start + 4 + int(binary.LittleEndian.Uint32(snapshot[start:]))
	f.Add(snapshot[start+4:headEnd], snapshot[headEnd+8:len(snapshot)-12])
	f.Add(snapshot, []byte{})
	block := func(data []byte) []byte {
		return append(binary.LittleEndian.AppendUint32(nil, uint32(len(data))), sealed(data)...)
	}
	f.Fuzz(func(t *testing.T, head, records []byte) {
		for _, data := range [][]byte{head, slices.Concat(snapshot[:start], block(head), block(records), block(nil))} {
			if s := New(); s.Restore(bytes.NewReader(data)) == nil {
				checkUsable(t, s)
			} else {
				require.Zero(t, s.Summary())
			}
		}
	})
}

// FuzzRecord requires that whatever decodes is written again to the same effect.
func FuzzRecord(f *testing.F) {
	for _, record := range everyKind() {
		var c codec
		c.fields(record)
		f.Add(uint8(record.Key().Kind), record.Key().N, c.out)
	}
	f.Fuzz(func(t *testing.T, kind uint8, n uint64, body []byte) {
		record, _, err := newItem(locks.Key{Kind: locks.Kind(kind), Name: "name", N: n},
			string(body)).decode(new(locks.ClaimRecord))
		if err != nil {
			return
		}
		s := New()
		change(t, s, nil, record)
		require.Equal(t, []locks.Record{record}, recordsOf(t, s.View()))
	})
}
