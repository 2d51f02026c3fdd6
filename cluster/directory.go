package cluster

import (
	"sync"

	"github.com/hashicorp/raft"
)

// peer is what a node says of itself, in gossip and on every link.
type peer struct {
	ID         raft.ServerID `json:"id"`
	Boot       uint64        `json:"boot"`
	Cluster    string        `json:"cluster,omitempty"`
	Addr       string        `json:"addr"`
	ClientAddr string        `json:"client,omitempty"`
	HTTPAddr   string        `json:"http,omitempty"`
	Expect     int           `json:"expect,omitempty"`
	Joining    bool          `json:"joining,omitempty"`
}

// directory resolves node ids to addresses. Raft knows its members by id
// alone, so a node can come back anywhere.
type directory struct {
	mu    sync.Mutex
	peers map[raft.ServerID]peer
}

// learn notes a peer's addresses, unless it has restarted since they were sent.
func (d *directory) learn(p peer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.peers == nil {
		d.peers = make(map[raft.ServerID]peer)
	}
	if p.Boot >= d.peers[p.ID].Boot {
		d.peers[p.ID] = p
	}
}

func (d *directory) lookup(id raft.ServerID) (peer, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, ok := d.peers[id]
	return p, ok
}

// describe returns this node as its peers should see it.
func (n *Node) describe() peer {
	id := n.self.get()
	return peer{
		ID: id.ID, Boot: id.Boots, Cluster: id.Cluster, Addr: n.network.advertised,
		ClientAddr: n.cfg.ClientAddr, HTTPAddr: n.cfg.HTTPAddr, Expect: n.cfg.Expect, Joining: !id.Admitted,
	}
}
