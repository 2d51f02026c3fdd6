package fsm

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

// everyKind returns a record of each kind in key order, with no two fields alike.
func everyKind() []locks.Record {
	return []locks.Record{
		&locks.SessionRecord{ID: 1, Secret: "secret", TTL: 10 * time.Second, Deadline: 2e10,
			Identity: locks.Identity{Host: "host", PID: 4321, Label: "label"}},
		&locks.ClaimRecord{Name: "jobs.backup", Token: 1 << 40, Session: 1, Request: 2, Flags: locks.Fast | locks.OnDisconnect,
			Since: 3e9, Deadline: locks.Forever, TTL: 4 * time.Second, Keys: 5, Owner: 6, Limit: 8, Weight: 7,
			Upgrades: 9, Label: "nightly", Secret: "mine", Under: "theirs"},
		&locks.ClaimRecord{Name: "jobs.backup", Token: 11, Waiting: true, Session: 1, Request: 12, Deadline: 13e9, Keys: 1},
		&locks.ResultRecord{Session: 1, Request: 14, Status: locks.Mismatch, Number: ^uint64(0), Version: 15},
		&locks.ResultRecord{Receipt: "key", Status: locks.Exists, Number: 16, Version: 17, Deadline: 18e9},
		&locks.ObjectRecord{Name: "object", ID: 19, Value: 20, Owner: 1, Deadline: 21e9, Destroyed: true},
		&locks.ReferenceRecord{Name: "object", Session: 1},
		&locks.SequenceRecord{Name: "sequence", Ceiling: 22},
		&locks.ValueRecord{Name: "value", Version: 23, Tag: 24, Deadline: 25e9, Data: "\x00\xffdata"},
		&locks.RankRecord{Name: "rank", Rank: 26},
	}
}

func firstBatch() *Batch {
	return &Batch{
		Head: Head{Position: Position{1, 1}, Time: 27e9, Lease: 300 * time.Millisecond,
			Counter: locks.Counter{Last: 1 << 41, Ceiling: 1 << 42, Floor: 28}},
		Deleted: []locks.Key{{Kind: locks.KindHold, Name: "gone", N: 29}},
		Put:     everyKind(),
	}
}

func filled(t testing.TB) *State {
	s := New()
	require.NoError(t, s.Apply(firstBatch().Encode()))
	return s
}

// following returns an empty batch that s will accept.
func following(s *State) *Batch {
	b := &Batch{Head: s.Summary().Head, After: s.Summary().Position}
	b.Position = Position{max(b.After.Epoch, 1), b.After.Seq + 1}
	return b
}

func change(t testing.TB, s *State, deleted []locks.Key, put ...locks.Record) {
	b := following(s)
	b.Deleted, b.Put = deleted, put
	require.NoError(t, s.Apply(b.Encode()))
}

// putRaw returns the next batch, with one record that this version need not know.
func putRaw(s *State, key locks.Key, body string) []byte {
	empty := following(s).Encode()
	c := codec{out: append(empty[:len(empty)-crc32.Size-1], 1)}
	c.key(&key)
	c.text(&body)
	return sealed(c.out)
}

func sealed(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(bytes.Clone(body), crc32.Checksum(body, castagnoli))
}

func collect(t testing.TB, records iter.Seq2[locks.Record, error]) (all []locks.Record) {
	for record, err := range records {
		require.NoError(t, err)
		if claim, ok := record.(*locks.ClaimRecord); ok {
			kept := *claim
			record = &kept
		}
		all = append(all, record)
	}
	return all
}

func recordsOf(t testing.TB, v *View) []locks.Record { return collect(t, v.Origin().From(locks.Key{})) }

func snapshotOf(t testing.TB, v *View) []byte {
	var out bytes.Buffer
	require.NoError(t, v.Snapshot(&out))
	return out.Bytes()
}

func restored(t testing.TB, snapshot []byte) *State {
	s := New()
	require.NoError(t, s.Restore(bytes.NewReader(snapshot)))
	return s
}
