package fsm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestEveryKindOfRecordRoundTrips(t *testing.T) {
	s := filled(t)
	for _, v := range []*View{s.View(), restored(t, snapshotOf(t, s.View())).View()} {
		require.Equal(t, firstBatch().Head, v.Head)
		require.Equal(t, s.Summary(), v.Summary)
		require.Equal(t, everyKind(), recordsOf(t, v))
	}
}

// A field that is added to a record and not to the codec must not go unnoticed.
func TestEveryFieldIsStored(t *testing.T) {
	for i := range everyKind() {
		for field := range reflect.TypeOf(everyKind()[i]).Elem().Fields() {
			record := everyKind()[i]
			switch v := reflect.ValueOf(record).Elem().FieldByIndex(field.Index); {
			case v.CanInt():
				v.SetInt(99)
			case v.CanUint():
				v.SetUint(99)
			case v.Kind() == reflect.String:
				v.SetString("changed")
			case v.Kind() == reflect.Bool:
				v.SetBool(!v.Bool())
			default:
				v.SetZero()
			}
			if r, ok := record.(*locks.ResultRecord); ok && r.Receipt != "" {
				r.Request = 0 // a receipt is of no one request
			}
			s := New()
			change(t, s, nil, record)
			require.Equal(t, []locks.Record{record}, recordsOf(t, s.View()), field.Name)
		}
	}
}

func TestASessionsKindIsStoredAfterTheFieldsThatEveryVersionReads(t *testing.T) {
	session := everyKind()[0].(*locks.SessionRecord)
	var without, with codec
	without.fields(session)
	session.Identity.Kind = locks.ProxyClient
	with.fields(session)
	require.Equal(t, append(without.out, 2), with.out)

	s := New()
	change(t, s, nil, session)
	require.Equal(t, []locks.Record{session}, recordsOf(t, s.View()))
}

// The files were written by the first release and must never be made again:
// every later one has to open them.
func TestFormat1StillOpens(t *testing.T) {
	batch, err := os.ReadFile("testdata/format1.batch")
	require.NoError(t, err)
	snapshot, err := os.ReadFile("testdata/format1.snapshot")
	require.NoError(t, err)
	applied := New()
	require.NoError(t, applied.Apply(batch))
	for _, s := range []*State{applied, restored(t, snapshot)} {
		require.Equal(t, firstBatch().Head, s.Summary().Head)
		require.Equal(t, everyKind(), recordsOf(t, s.View()))
	}
}

// These numbers are in stored records, so their constants must keep their order.
func TestStoredNumbersAreFixed(t *testing.T) {
	for bit, flag := range []locks.Flags{locks.Fast, locks.Shared, locks.Pass, locks.Detached, locks.OnDisconnect,
		locks.WithValue} {
		require.EqualValues(t, 1<<bit, flag)
	}
	for n, status := range map[int]locks.Status{0: locks.OK, 3: locks.Busy, 5: locks.NotHeld, 7: locks.Invalid,
		12: locks.Exists, 13: locks.NotFound, 14: locks.NotOwner, 15: locks.Mismatch, 16: locks.Full} {
		require.EqualValues(t, n, status)
	}
	for n, op := range map[int]locks.Op{2: locks.OpRelease, 8: locks.OpStore, 13: locks.OpAdd, 16: locks.OpNext} {
		require.EqualValues(t, n, op)
	}
}

// damaged yields data with each bit flipped in turn, and cut at each length.
func damaged(data []byte) func(func(at int, data []byte) bool) {
	return func(yield func(int, []byte) bool) {
		for bit := range 8 * len(data) {
			flipped := bytes.Clone(data)
			flipped[bit/8] ^= 1 << (bit % 8)
			if !yield(bit/8, flipped) || (bit%8 == 0 && !yield(-1, data[:bit/8])) {
				return
			}
		}
	}
}

func TestDamagedBatchesAreRefused(t *testing.T) {
	s, batch := New(), firstBatch().Encode()
	for at, data := range damaged(batch) {
		require.ErrorIs(t, Verify(data), ErrDamaged, at)
		require.ErrorIs(t, s.Apply(data), ErrDamaged, at)
	}
	for n := range len(batch) - crc32.Size {
		require.ErrorIs(t, s.Apply(sealed(batch[:n])), ErrDamaged, "cut at %d under a good checksum", n)
	}
	require.Zero(t, s.Summary())
}

func TestDamagedSnapshotsAreRefused(t *testing.T) {
	s := New()
	change(t, s, nil, hold("kept", 1))
	before := s.Summary()
	for at, data := range damaged(snapshotOf(t, filled(t).View())) {
		if err := s.Restore(bytes.NewReader(data)); at != len(snapshotMagic) || !errors.Is(err, ErrNewerFormat) {
			require.ErrorIs(t, err, ErrDamaged, at)
		}
	}
	require.Equal(t, before, s.Summary())
}

func large(t *testing.T) *View {
	s := New()
	for i := range 200 {
		change(t, s, nil, &locks.ValueRecord{Name: strconv.Itoa(i), Data: strings.Repeat("x", 1000)})
	}
	change(t, s, nil, &locks.ValueRecord{Name: strings.Repeat("2", locks.MaxName), Data: strings.Repeat("x", locks.MaxValue)})
	return s.View()
}

func TestASnapshotOfManyBlocksNeedsThemAll(t *testing.T) {
	v := large(t)
	snapshot := snapshotOf(t, v)
	require.Equal(t, v.Summary, restored(t, snapshot).Summary())
	blocks := 0
	for at := len(snapshotMagic) + 1; at < len(snapshot); blocks++ {
		end := at + 4 + int(binary.LittleEndian.Uint32(snapshot[at:])) + crc32.Size
		require.ErrorIs(t, New().Restore(bytes.NewReader(slices.Concat(snapshot[:at], snapshot[end:]))), ErrDamaged)
		at = end
	}
	require.Greater(t, blocks, 4)
}

func TestFailuresOfIOAreNotCalledDamage(t *testing.T) {
	broken, v := errors.New("broken"), large(t)
	_, w := io.Pipe()
	require.NoError(t, w.Close())
	require.ErrorIs(t, v.Snapshot(w), io.ErrClosedPipe)
	require.ErrorIs(t, New().View().Snapshot(w), io.ErrClosedPipe)

	err := New().Restore(io.MultiReader(bytes.NewReader(snapshotOf(t, v)[:1000]), iotest.ErrReader(broken)))
	require.ErrorIs(t, err, broken)
	require.NotErrorIs(t, err, ErrDamaged)
}

func TestANewerFormatIsNamedAsSuch(t *testing.T) {
	batch := firstBatch().Encode()
	batch[0]++
	require.ErrorIs(t, New().Apply(sealed(batch[:len(batch)-crc32.Size])), ErrNewerFormat)

	snapshot := snapshotOf(t, filled(t).View())
	snapshot[len(snapshotMagic)]++
	require.ErrorIs(t, New().Restore(bytes.NewReader(snapshot)), ErrNewerFormat)
}

// An older follower keeps what a newer leader logs, but must not lead without it.
func TestAnUnknownKindIsCarriedButNotLoaded(t *testing.T) {
	for _, kind := range []locks.Kind{locks.KindRank + 1, 255} {
		s := New()
		require.NoError(t, s.Apply(putRaw(s, locks.Key{Kind: kind, Name: "new"}, "body")))
		copied := restored(t, snapshotOf(t, s.View()))
		require.Equal(t, s.Summary(), copied.Summary())
		_, err := locks.Load(copied.View().Origin(), locks.Limits{})
		require.ErrorIs(t, err, ErrNewerFormat)
	}
}

func TestARecordMayHaveMoreOrFewerFields(t *testing.T) {
	key := locks.Key{Kind: locks.KindValue, Name: "v"}
	get := func(body string) (locks.Record, error) {
		s := New()
		require.NoError(t, s.Apply(putRaw(s, key, body)))
		return s.View().Get(key)
	}
	for body, data := range map[string]string{"\x01\x02": "", "\x01\x02\x00\x01x" + "\x07more": "x"} {
		got, err := get(body)
		require.NoError(t, err)
		require.Equal(t, &locks.ValueRecord{Name: "v", Version: 1, Tag: 2, Deadline: locks.Forever, Data: data}, got)
	}
	for _, halfAField := range []string{"\x01\x82", "\x01\x02\x00\x05x"} {
		_, err := get(halfAField)
		require.ErrorIs(t, err, ErrDamaged)
	}
}
