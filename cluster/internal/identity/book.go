package identity

import (
	"slices"
	"sync"
)

// Level says which additions to the log a node understands. A leader writes one
// only while every member's level covers it. The first release has level zero.
type Level int

const (
	// LevelSharedLabels stores the label of a claim on several names once.
	LevelSharedLabels Level = 1
	// LevelTransactions runs transactions, and so can change the holds that they make.
	LevelTransactions Level = 2

	// OwnLevel is this version's.
	OwnLevel = LevelTransactions
)

// Peer is what a node says of itself, in gossip and on every connection.
type Peer struct {
	ID         ID     `json:"id"`
	Boot       uint64 `json:"boot"`
	Cluster    string `json:"cluster,omitempty"`
	Addr       string `json:"addr"`
	ClientAddr string `json:"client,omitempty"`
	HTTPAddr   string `json:"http,omitempty"`
	Expect     int    `json:"expect,omitempty"`
	Joining    bool   `json:"joining,omitempty"`
	Version    string `json:"version,omitempty"`
	Level      Level  `json:"level,omitempty"`
}

// Foreign reports whether two nodes are known to be of different clusters.
func Foreign(ours, theirs string) bool { return ours != "" && theirs != "" && ours != theirs }

// Book is the address book. Raft knows its members by ID alone, so a node can
// come back anywhere. The zero value is ready.
type Book struct {
	mu    sync.Mutex
	peers map[ID]Peer
}

// Learn notes what a peer says, unless it has restarted since it said so.
func (b *Book) Learn(p Peer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.peers == nil {
		b.peers = make(map[ID]Peer)
	}
	known := b.peers[p.ID]
	if p.Boot == known.Boot && p.Version == "" { // gossip had no room for these
		p.Version, p.Level = known.Version, known.Level
	}
	if p.Boot >= known.Boot {
		b.peers[p.ID] = p
	}
}

// Lookup returns the latest that a peer has said.
func (b *Book) Lookup(id ID) (Peer, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p, ok := b.peers[id]
	return p, ok
}

// Understand reports whether all of the nodes have the level, as far as the book knows.
func (b *Book) Understand(ids []ID, level Level) bool {
	return !slices.ContainsFunc(ids, func(id ID) bool {
		p, _ := b.Lookup(id)
		return p.Level < level
	})
}

// Lacking returns those of the nodes that have said that they lack the level.
func (b *Book) Lacking(ids []ID, level Level) []ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id ID) bool {
		p, known := b.Lookup(id)
		return !known || p.Level >= level
	})
}
