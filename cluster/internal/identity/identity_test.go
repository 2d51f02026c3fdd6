package identity

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
)

func newStore(t *testing.T) raft.StableStore {
	db, err := raftboltdb.New(raftboltdb.Options{Path: filepath.Join(t.TempDir(), "raft.db"), NoSync: true})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

const storedKey = "QuorlockIdentity"

func withChecksum(text string) []byte {
	return append(binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(text))), text...)
}

func TestARecordKeepsItsStoredForm(t *testing.T) {
	for text, record := range map[string]Record{
		// As the first release writes it.
		`{"ID":"n1/x","Cluster":"c","Boots":2,"Founders":["n1/x"],"Admitted":true,"Removed":["n3/z"],` +
			`"Peers":[{"id":"n2/y","boot":3,"addr":"h:1"}]}`: {
			ID: "n1/x", Cluster: "c", Boots: 2, InitialMembers: []ID{"n1/x"}, Admitted: true, Removed: []ID{"n3/z"},
			Peers: []Peer{{ID: "n2/y", Boot: 3, Addr: "h:1"}},
		},
		`{"ID":"n1/x","Cluster":"","Boots":0,"Founders":null,"Admitted":false,"Removed":null,"Peers":null,` +
			`"FoundedAt":"h:2","Supplants":{"id":"n2/y","boot":0,"addr":""}}`: {
			ID: "n1/x", BootstrapAddr: "h:2", OldCluster: &Peer{ID: "n2/y"},
		},
	} {
		store := newStore(t)
		require.NoError(t, Write(store, record))
		written, err := store.Get([]byte(storedKey))
		require.NoError(t, err)
		require.JSONEq(t, text, string(written[4:]))
		require.Equal(t, withChecksum(string(written[4:])), written)

		require.NoError(t, store.Set([]byte(storedKey), withChecksum(text)))
		read, err := Read(store)
		require.NoError(t, err)
		require.Equal(t, record, read)
	}
}

func TestAPeerKeepsItsFormOnTheWire(t *testing.T) {
	text, err := json.Marshal(Peer{
		ID: "n1/x", Boot: 2, Cluster: "c", Addr: "h:1", ClientAddr: "h:2", HTTPAddr: "h:3",
		Expect: 3, Joining: true, Version: "v1", Level: LevelSharedLabels,
	})
	require.NoError(t, err)
	require.JSONEq(t, `{"id":"n1/x","boot":2,"cluster":"c","addr":"h:1","client":"h:2","http":"h:3",`+
		`"expect":3,"joining":true,"version":"v1","level":1}`, string(text))
}

func TestADamagedRecordIsNotTakenForANewFolder(t *testing.T) {
	flipped := withChecksum(`{"ID":"n1/x"}`)
	flipped[len(flipped)-3] ^= 1
	for _, data := range [][]byte{flipped, flipped[:3]} {
		store := newStore(t)
		require.NoError(t, store.Set([]byte(storedKey), data))
		_, err := Load(store, "n1")
		require.ErrorIs(t, err, fsm.ErrDamaged)
	}
}

func TestANodeKeepsItsIDUntilItIsWiped(t *testing.T) {
	load := func(store raft.StableStore) Record {
		self, err := Load(store, "n1")
		require.NoError(t, err)
		return self.Get()
	}
	store := newStore(t)
	first := load(store)
	require.Equal(t, "n1", Name(first.ID))
	require.Equal(t, Record{ID: first.ID, Boots: 2}, load(store))
	require.NotEqual(t, first.ID, load(newStore(t)).ID)

	_, err := Load(store, "n2")
	require.ErrorContains(t, err, `it belongs to node "n1"`)
}

type hookedStore struct {
	raft.StableStore
	set func() error
}

func (s hookedStore) Set([]byte, []byte) error { return s.set() }

func TestAChangeIsNotSeenUntilItIsStored(t *testing.T) {
	full := errors.New("the disk is full")
	self := new(Self)
	self.store = hookedStore{set: func() error {
		require.Empty(t, self.Get().Cluster) // and a slow write blocks no reader
		return full
	}}
	require.ErrorIs(t, self.Update(func(r *Record) { r.Cluster = "c" }), full)
	require.Empty(t, self.Get().Cluster)
}

func TestTheBookKeepsWhatAPeerSaidInItsLatestBoot(t *testing.T) {
	var book Book
	learn := func(p Peer) Peer {
		book.Learn(p)
		known, _ := book.Lookup(p.ID)
		return known
	}
	current := Peer{ID: "n1/x", Boot: 2, Addr: "new:1", Version: "v2", Level: OwnLevel}
	require.Equal(t, current, learn(current))
	require.Equal(t, current, learn(Peer{ID: "n1/x", Boot: 1, Addr: "old:1"}))
	require.Equal(t, current, learn(Peer{ID: "n1/x", Boot: 2, Addr: "new:1"}), "gossip had no room for the version")
	require.True(t, book.Understand([]ID{"n1/x"}, OwnLevel))
	require.False(t, book.Understand([]ID{"n1/x", "unheard/y"}, OwnLevel))

	downgraded := Peer{ID: "n1/x", Boot: 3, Addr: "new:1"}
	require.Equal(t, downgraded, learn(downgraded))
	require.False(t, book.Understand([]ID{"n1/x"}, OwnLevel))
}
