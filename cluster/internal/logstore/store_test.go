package logstore

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
)

// rig is a store, and the entries that it has acknowledged.
type rig struct {
	*testing.T
	*Store
	dir  string
	want []raft.Log
	term uint64
	vote Vote
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, dir: t.TempDir()}
	require.NoError(t, r.open())
	t.Cleanup(func() {
		if r.Store != nil {
			_ = r.Close()
		}
	})
	return r
}

func (r *rig) path() string { return filepath.Join(r.dir, "journal") }

func (r *rig) open() error {
	db, err := raftboltdb.New(raftboltdb.Options{Path: filepath.Join(r.dir, "bolt"), MsgpackUseNewTimeFormat: true})
	require.NoError(r, err)
	if r.Store, err = Open(db, r.path()); err != nil {
		require.NoError(r, db.Close())
	}
	return err
}

// crash closes the files as they are.
func (r *rig) crash() {
	require.NoError(r, r.journal.file.Close())
	require.NoError(r, r.bolt.Close())
}

func (r *rig) edit(change func(journal []byte) []byte) {
	data, err := os.ReadFile(r.path())
	require.NoError(r, err)
	require.NoError(r, os.WriteFile(r.path(), change(data), 0o600))
}

// add appends an entry of each size. No two have the same term.
func (r *rig) add(sizes ...int) {
	var entries []*raft.Log
	for _, size := range sizes {
		r.term++
		entry := raft.Log{Index: 1, Term: r.term, Type: raft.LogType(r.term % 3), Data: bytes.Repeat([]byte{byte(r.term)}, size+1)}
		if len(r.want) > 0 {
			entry.Index = r.want[len(r.want)-1].Index + 1
		}
		entries, r.want = append(entries, &entry), append(r.want, entry)
	}
	r.SetTerm(r.term)
	require.NoError(r, r.StoreLogs(entries))
	r.vote.CurrentTerm = r.term
}

func (r *rig) voteInNextTerm() {
	r.term++
	r.vote = Vote{r.term, r.term, fmt.Sprint("candidate ", r.term)}
	r.SetTerm(r.term)
	require.NoError(r, r.SaveVote(r.term, r.vote.Candidate))
}

// drop deletes the entries from place i up to j.
func (r *rig) drop(i, j int) {
	require.NoError(r, r.DeleteRange(r.want[i].Index, r.want[j-1].Index))
	r.want = slices.Delete(r.want, i, j)
}

func (r *rig) check() {
	r.Helper()
	require.Equal(r, r.vote, r.Vote())
	first, err := r.FirstIndex()
	require.NoError(r, err)
	last, err := r.LastIndex()
	require.NoError(r, err)
	require.ErrorIs(r, r.GetLog(last+1, new(raft.Log)), raft.ErrLogNotFound)
	if len(r.want) == 0 {
		require.Zero(r, first+last)
		return
	}
	require.Equal(r, [2]uint64{r.want[0].Index, r.want[len(r.want)-1].Index}, [2]uint64{first, last})
	for _, want := range r.want {
		var got raft.Log
		require.NoError(r, r.GetLog(want.Index, &got))
		require.True(r, got.Term == want.Term && got.Type == want.Type && bytes.Equal(got.Data, want.Data), "entry %d", want.Index)
	}
}

func TestWhatWasAcknowledgedSurvivesEveryCrash(t *testing.T) {
	if testing.Short() {
		t.Skip("syncs over a thousand times")
	}
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	passes := 0
	for range 1200 {
		switch n, used := random.IntN(100), r.journal.used; {
		case n < 2 && len(r.want) > 0: // a conflict
			r.drop(len(r.want)-1-random.IntN(min(3, len(r.want))), len(r.want))
		case n < 3 && len(r.want) > 0: // a snapshot
			r.drop(0, len(r.want)-random.IntN(min(3, len(r.want))))
		case n < 4:
			r.add(maxRecord)
		case n < 7:
			if n == 4 && len(r.recent) > 0 { // between a flush's two steps
				require.NoError(t, r.bolt.StoreLogs(r.recent))
			}
			r.crash()
			require.NoError(t, r.open())
			r.check()
		case n < 12:
			r.voteInNextTerm()
		default:
			r.add([]int{random.IntN(2 * block), random.IntN(100_000), 0}[:1+random.IntN(3)]...)
			if r.journal.used < used {
				passes++
				r.check()
			}
		}
	}
	r.check()
	require.Positive(t, passes, "the journal never filled")
}

func TestAVoteSurvivesACrashBeforeInsideAndAfterAFlush(t *testing.T) {
	r := newRig(t)
	for _, step := range []func() error{
		func() error { return nil },
		func() error { return r.bolt.SetUint64([]byte(VoteTermKey), r.vote.Term) },
		func() error { return r.flush() },
	} {
		r.voteInNextTerm()
		require.NoError(t, step())
		for range 2 { // opening flushes
			r.crash()
			require.NoError(t, r.open())
			r.check()
		}
	}
}

func TestATermIsSavedWithEntriesThatGoStraightToBolt(t *testing.T) {
	r := newRig(t)
	r.add(maxRecord)
	r.crash()
	require.NoError(t, r.open())
	r.check()
}

func TestADeletedEntryDoesNotComeBackFromTheJournal(t *testing.T) {
	r := newRig(t)
	r.add(1)
	r.add(1)
	r.drop(1, 2)
	r.crash()
	require.NoError(t, r.open())
	r.check()
}

func TestATornLastRecordIsDroppedWhole(t *testing.T) {
	for torn := range 3 { // which of its blocks did not reach the disk
		r := newRig(t)
		r.add(1)
		r.add(block, block)
		r.crash()
		r.edit(func(j []byte) []byte { clear(j[(1+torn)*block:][:block]); return j })
		r.want, r.vote.CurrentTerm = r.want[:1], r.want[0].Term
		require.NoError(t, r.open())
		r.check()
	}
}

func TestDamageIsNotTakenForATornRecord(t *testing.T) {
	flip := func(at int) func([]byte) []byte { return func(j []byte) []byte { j[at] ^= 1; return j } }
	for name, harm := range map[string]func([]byte) []byte{
		"checksum": flip(0), "length": flip(block + 5), "salt": flip(8), "index": flip(recordHead), "data": flip(block + 100),
		"size":           func(j []byte) []byte { return j[:journalSize/2] },
		"every record":   func(j []byte) []byte { return flip(20)(flip(block + 20)(flip(2*block + 20)(j))) },
		"zeroed tail":    func(j []byte) []byte { clear(j[block:]); return j },
		"zeroed records": func(j []byte) []byte { clear(j[block : 3*block]); return j },
		"order":          func(j []byte) []byte { copy(j, j[block:3*block]); return j },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for range 3 {
				r.add(100)
			}
			r.crash()
			r.edit(harm)
			require.ErrorIs(t, r.open(), fsm.ErrDamaged)
		})
	}
}

func TestAValueOfZeroesIsNotTakenForDamage(t *testing.T) {
	r := newRig(t)
	r.want = []raft.Log{{Index: 1, Data: make([]byte, 8*block)}}
	require.NoError(t, r.StoreLog(&r.want[0]))
	require.NoError(t, r.flush()) // a record of it would now be left over from an earlier pass
	r.crash()
	require.NoError(t, r.open())
	r.check()
}

func TestAJournalThatWasMadeOfZeroesOpensAfterACrash(t *testing.T) {
	r := newRig(t)
	r.add(1)
	require.NoError(t, r.bolt.Set(filledKey, nil))
	r.crash()
	r.edit(func(j []byte) []byte { clear(j[block:]); return j })
	require.NoError(t, r.open())
	r.check()
}

func TestAClosedStoreNeedsNothingInItsJournal(t *testing.T) {
	r := newRig(t)
	r.add(1, 2, 3)
	require.NoError(t, r.Close())
	r.edit(func(j []byte) []byte { clear(j); return j })
	require.NoError(t, r.open())
	r.check()
}

func TestAFailedWriteFailsAllLaterOnes(t *testing.T) {
	r := newRig(t)
	r.add(1)
	require.NoError(t, r.journal.file.Close())
	require.Error(t, r.StoreLog(&raft.Log{Index: 2}))
	require.Error(t, r.DeleteRange(1, 1))
	r.check()
}

func FuzzParseRecord(f *testing.F) {
	f.Add(appendRecord(nil, salt{}, []*raft.Log{{Index: 1, Data: []byte("x")}})[recordHead:][:entryHead+1])
	f.Fuzz(func(t *testing.T, body []byte) {
		record := append(make([]byte, recordHead), body...)
		order.PutUint32(record[4:], uint32(len(body)))
		order.PutUint32(record, checksum(record[4:]))
		record = append(record, make([]byte, padded(len(record))-len(record))...)
		if entries, size := parseRecord(record, salt{}); size > 0 {
			require.Equal(t, record, appendRecord(nil, salt{}, entries))
		}
	})
}
