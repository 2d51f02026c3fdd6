package cluster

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
)

// identity is what a node remembers of itself. It is stored in the same file
// as its log and its vote, so that the three are lost only together.
type identity struct {
	// ID is the node's name, a slash, and a random incarnation. A wiped node
	// draws a new one, and so can never vote as its old self.
	ID       raft.ServerID
	Cluster  string          // empty until it founds or is added to one
	Boots    uint64          // tells its newer addresses from older ones
	Founders []raft.ServerID // set on the one node that founded the cluster
	Admitted bool            // it has been a voter, so it is not asking to join
	Removed  []raft.ServerID // the last nodes to be removed, perhaps this one
	Peers    []peer          // where the other members were last seen
	// FoundedAt is the cluster address at which this node founded its cluster, if that is known.
	FoundedAt string `json:",omitempty"`
	// Supplants is a node that has called this one's earlier incarnation, after
	// this one had founded a cluster of its own. The node will not start again.
	Supplants *peer `json:",omitempty"`
}

func (id identity) joining() bool { return !id.Admitted && !slices.Contains(id.Removed, id.ID) }

var identityKey = []byte("QuorlockIdentity")

// nameOf returns the part of a Raft id that people chose.
func nameOf(id raft.ServerID) string {
	name, _, _ := strings.Cut(string(id), "/")
	return name
}

func randomID() string { return strings.ToLower(rand.Text()[:12]) }

func readIdentity(from raft.StableStore) (identity, error) {
	var id identity
	data, err := from.Get(identityKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return id, nil
	} else if err != nil {
		return id, err
	}
	if len(data) < crc32.Size || binary.LittleEndian.Uint32(data) != crc32.ChecksumIEEE(data[crc32.Size:]) {
		return id, damaged("the node's identity fails its checksum")
	}
	return id, json.Unmarshal(data[crc32.Size:], &id)
}

func writeIdentity(to raft.StableStore, id identity) error {
	data, err := json.Marshal(id)
	if err != nil {
		return err
	}
	return to.Set(identityKey, append(binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE(data)), data...))
}

// self keeps a node's identity and its stored copy the same.
type self struct {
	writing sync.Mutex
	store   raft.StableStore

	mu      sync.Mutex // never held across a write, so that a stalled disk blocks no reader
	current identity
}

// load reads the identity, or makes one for a new folder, and counts a boot.
func (s *self) load(name string, hasState bool) (err error) {
	if s.current, err = readIdentity(s.store); err != nil {
		return err
	}
	switch {
	case s.current.ID == "" && hasState:
		return damaged("it has Raft state but no identity")
	case s.current.ID == "":
		s.current.ID = raft.ServerID(name + "/" + randomID())
	case nameOf(s.current.ID) != name:
		return fmt.Errorf("it belongs to node %q, not %q; start it with that id", nameOf(s.current.ID), name)
	}
	return s.update(func(id *identity) { id.Boots++ })
}

func (s *self) get() identity {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current
}

func (s *self) update(change func(*identity)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	id := s.get()
	change(&id)
	if err := writeIdentity(s.store, id); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = id
	return nil
}
