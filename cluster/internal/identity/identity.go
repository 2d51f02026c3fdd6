// Package identity says who this node is, and where the others are.
package identity

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/quorlock/quorlock/fsm"
)

// ID is a node's name, a slash, and a random incarnation. A wiped node draws a
// new incarnation, and so can never vote as its old self.
type ID = raft.ServerID

// NewID returns a new incarnation of the named node.
func NewID(name string) ID { return ID(name + "/" + Random()) }

// Name returns the part of an ID that people chose.
func Name(id ID) string {
	name, _, _ := strings.Cut(string(id), "/")
	return name
}

// Random returns a new incarnation or cluster id.
func Random() string { return strings.ToLower(rand.Text()[:12]) }

// Record is what a node remembers of itself. It is stored in the same file as
// its log and its vote, so that the three are lost only together.
type Record struct {
	ID      ID     `json:"ID"`
	Cluster string `json:"Cluster"` // empty until it bootstraps or is added to one
	Boots   uint64 `json:"Boots"`   // tells its newer addresses from older ones

	// InitialMembers is set on the one node that bootstrapped the cluster.
	InitialMembers []ID `json:"Founders"`
	// BootstrapAddr is the cluster address at which it did so, if that is known.
	BootstrapAddr string `json:"FoundedAt,omitempty"`
	// OldCluster is a member of the cluster that this node belonged to before a
	// wipe. It called after the node had bootstrapped a new one, so the node refuses to start.
	OldCluster *Peer `json:"Supplants,omitempty"`

	Admitted bool   `json:"Admitted"` // it has been a voter, so it is not asking to join
	Removed  []ID   `json:"Removed"`  // the last nodes to be removed, perhaps this one
	Peers    []Peer `json:"Peers"`    // where the other members were last seen
}

// IsRemoved reports whether the node knows that it has been removed.
func (r Record) IsRemoved() bool { return slices.Contains(r.Removed, r.ID) }

// Joining reports whether the node asks to be made a voter.
func (r Record) Joining() bool { return !r.Admitted && !r.IsRemoved() }

var recordKey = []byte("QuorlockIdentity")

// Read returns the stored record, which is empty in a new folder.
func Read(from raft.StableStore) (r Record, err error) {
	data, err := from.Get(recordKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return r, nil
	} else if err != nil {
		return r, err
	}
	if len(data) < crc32.Size || binary.LittleEndian.Uint32(data) != crc32.ChecksumIEEE(data[crc32.Size:]) {
		return r, fmt.Errorf("%w: the node's identity fails its checksum", fsm.ErrDamaged)
	}
	err = json.Unmarshal(data[crc32.Size:], &r)
	return r, err
}

// Write stores a record.
func Write(to raft.StableStore, r Record) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return to.Set(recordKey, append(binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE(data)), data...))
}

// Self keeps a node's record and its stored copy the same.
type Self struct {
	writing sync.Mutex
	store   raft.StableStore

	mu      sync.Mutex // never held across a write, so that a stalled disk blocks no reader
	current Record
}

// Load reads the named node's record, or makes one for a new folder, and counts a boot.
func Load(store raft.StableStore, name string) (*Self, error) {
	r, err := Read(store)
	switch {
	case err != nil:
		return nil, err
	case r.ID == "":
		r.ID = NewID(name)
	case Name(r.ID) != name:
		return nil, fmt.Errorf("it belongs to node %q, not %q; start it with that id", Name(r.ID), name)
	}
	s := &Self{store: store, current: r}
	return s, s.Update(func(r *Record) { r.Boots++ })
}

// Get returns the record. Its slices must not be changed.
func (s *Self) Get() Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current
}

// Update changes the record once the change is on disk.
func (s *Self) Update(change func(*Record)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	r := s.Get()
	change(&r)
	if err := Write(s.store, r); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = r
	return nil
}
