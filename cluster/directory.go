package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/address"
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
	Version    string        `json:"version,omitempty"`
	Level      featureLevel  `json:"level,omitempty"`
}

// directory resolves node ids to addresses. Raft knows its members by id
// alone, so a node can come back anywhere.
type directory struct {
	mu    sync.Mutex
	peers map[raft.ServerID]peer

	changing sync.Mutex // held while the membership is checked and changed
}

// learn notes a peer's addresses, unless it has restarted since they were sent.
func (d *directory) learn(p peer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.peers == nil {
		d.peers = make(map[raft.ServerID]peer)
	}
	known := d.peers[p.ID]
	if p.Boot == known.Boot && p.Version == "" { // gossip had no room for these
		p.Version, p.Level = known.Version, known.Level
	}
	if p.Boot >= known.Boot {
		d.peers[p.ID] = p
	}
}

func (d *directory) lookup(id raft.ServerID) (peer, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, ok := d.peers[id]
	return p, ok
}

// locate returns what the directory knows of some nodes.
func (n *Node) locate(ids []raft.ServerID) (peers []peer) {
	for _, id := range ids {
		if p, ok := n.directory.lookup(id); ok && id != n.id {
			peers = append(peers, p)
		}
	}
	return peers
}

// meet exchanges gossip with whatever node is at an address, and returns it.
func (n *Node) meet(ctx context.Context, addr string) (peer, error) {
	addr, err := address.Dial(addr, address.ClusterPort)
	if err != nil {
		return peer{}, err
	}
	if _, err := n.gossip.list.Join([]string{addr}); err != nil {
		return peer{}, fmt.Errorf("no node can be added from %s: %w", addr, errors.Unwrap(err))
	}
	wanted := resolve(ctx, addr)
	for _, p := range n.gossip.members() {
		if !slices.ContainsFunc(resolve(ctx, p.Addr), func(a string) bool { return slices.Contains(wanted, a) }) {
			continue
		}
		if _, answers := n.probe(ctx, p.ID); answers { // gossip also has the address's earlier owners
			return p, nil
		}
	}
	return peer{}, fmt.Errorf("no node advertises %s as its cluster address", addr)
}

// resolve returns the spellings of an address: itself, and with each IP of its host.
func resolve(ctx context.Context, addr string) []string {
	host, port, _ := net.SplitHostPort(addr)
	ips, _ := net.DefaultResolver.LookupHost(ctx, host)
	for i, ip := range ips {
		ips[i] = net.JoinHostPort(ip, port)
	}
	return append(ips, addr)
}

// describe returns this node as its peers should see it.
func (n *Node) describe() peer {
	id := n.self.get()
	return peer{
		ID: id.ID, Boot: id.Boots, Cluster: id.Cluster, Addr: n.network.advertised,
		ClientAddr: n.cfg.ClientAddr, HTTPAddr: n.cfg.HTTPAddr, Expect: n.cfg.Expect, Joining: id.joining(),
		Version: n.cfg.Version, Level: ownLevel,
	}
}
