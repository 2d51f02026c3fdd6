package gossip

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// delegate takes memberlist's callbacks.
type delegate struct{ *Gossip }

func peerOf(member *memberlist.Node) (p identity.Peer, err error) {
	err = json.Unmarshal(member.Meta, &p)
	return p, err
}

func (g delegate) NodeMeta(int) []byte {
	me := g.cfg.Network.Self()
	meta, _ := json.Marshal(me)
	if len(meta) > memberlist.MetaMaxSize { // greetings carry these too
		me.Version, me.Level = "", 0
		meta, _ = json.Marshal(me)
	}
	return meta
}

// NotifyAlive keeps the pools of different clusters apart.
func (g delegate) NotifyAlive(member *memberlist.Node) error {
	p, err := peerOf(member)
	if err == nil && identity.Foreign(g.cfg.Network.Self().Cluster, p.Cluster) {
		err = errors.New("it belongs to another cluster")
	}
	return err
}

func (g delegate) NotifyJoin(member *memberlist.Node) { g.NotifyUpdate(member) }

func (g delegate) NotifyUpdate(member *memberlist.Node) {
	if p, err := peerOf(member); err == nil {
		g.cfg.Book.Learn(p)
		g.mu.Lock()
		g.alive[member.Name] = p
		g.mu.Unlock()
		g.changed.Fire()
	}
}

func (g delegate) NotifyLeave(member *memberlist.Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.alive, member.Name)
}

func (g delegate) NotifyPingComplete(member *memberlist.Node, roundTrip time.Duration, _ []byte) {
	if p, err := peerOf(member); err == nil {
		g.cfg.Timeouts.Observe(identity.Name(p.ID), roundTrip)
	}
}

func (delegate) AckPayload() []byte              { return nil }
func (delegate) NotifyMsg([]byte)                {}
func (delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (delegate) LocalState(bool) []byte          { return nil }
func (delegate) MergeRemoteState([]byte, bool)   {}
