package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/hashicorp/raft"
)

// gossip finds nodes and spreads their addresses and health. It decides nothing.
type gossip struct {
	node     *Node
	list     *memberlist.Memberlist
	streams  chan net.Conn
	packets  chan *memberlist.Packet
	changed  broadcast
	couriers couriers
	resolved resolved

	announcing sync.Mutex // memberlist's UpdateNode races with itself

	mu    sync.Mutex
	alive map[string]peer // by gossip name
}

func newGossip(n *Node) *gossip {
	return &gossip{node: n, streams: make(chan net.Conn), packets: make(chan *memberlist.Packet), alive: make(map[string]peer)}
}

func (g *gossip) start() (err error) {
	me := g.node.describe()
	if err := checkGossipSize(me); err != nil {
		return err
	}
	cfg := memberlist.DefaultLANConfig()
	// Every boot has its own name: memberlist takes a known name at a new
	// address for an impostor.
	cfg.Name = fmt.Sprintf("%s#%d", me.ID, me.Boot)
	cfg.Transport, cfg.Delegate, cfg.Events, cfg.Alive, cfg.Ping = gossipTransport{g, g.firstGuess()}, g, g, g, g
	cfg.TCPTimeout = g.node.timeouts.handshake()
	cfg.Logger = g.node.libraryLog("gossip").StandardLogger(nil)
	g.list, err = memberlist.Create(cfg)
	return err
}

// checkGossipSize allows for what a node will say of itself later in this boot:
// memberlist panics at an update that is too long.
func checkGossipSize(me peer) error {
	me.Cluster, me.Joining = cmp.Or(me.Cluster, randomID()), true
	me.Version, me.Level = "", 0 // NodeMeta can do without these
	meta, _ := json.Marshal(me)
	if excess := len(meta) - memberlist.MetaMaxSize; excess > 0 {
		return fmt.Errorf("the node's id and advertised addresses are too long to gossip, by %d bytes; "+
			"shorten them, or advertise IP addresses", excess)
	}
	return nil
}

// members returns the nodes that gossip takes to be alive, this one included.
func (g *gossip) members() map[raft.ServerID]peer {
	g.mu.Lock()
	defer g.mu.Unlock()
	members := make(map[raft.ServerID]peer)
	for _, p := range g.alive {
		if p.Boot >= members[p.ID].Boot {
			members[p.ID] = p
		}
	}
	return members
}

// isAlive is for every session's every renewal, and so allocates nothing.
func (g *gossip) isAlive(id raft.ServerID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.alive {
		if p.ID == id {
			return true
		}
	}
	return false
}

// rejoin keeps calling on the seeds and members that are not in the pool,
// because halves that have given each other up never merge by themselves.
func (g *gossip) rejoin() {
	n := g.node
	complained := make(map[string]bool)
	for delay := 50 * time.Millisecond; ; delay = min(delay*3/2, 2*time.Second) {
		addrs := g.absent()
		errs := make([]error, len(addrs))
		var tries sync.WaitGroup
		for i, addr := range addrs {
			tries.Go(func() { _, errs[i] = g.list.Join([]string{addr}) })
		}
		tries.Wait()
		for i, addr := range addrs {
			// Nodes start in any order, so the first seconds' failures are no news.
			if failed := errs[i] != nil && n.ctx.Err() == nil; failed && !complained[addr] && delay > time.Second {
				n.log.Warn("cannot reach a node; still trying", "address", addr, "error", errors.Unwrap(errs[i]))
				complained[addr] = true
			} else if !failed {
				delete(complained, addr)
			}
		}
		if !pause(n.ctx, delay, nil) {
			return
		}
	}
}

func (g *gossip) absent() []string {
	n, alive := g.node, g.members()
	addrs := slices.Clone(n.cfg.Join)
	for _, s := range n.servers() {
		if p, known := n.directory.lookup(s.ID); known {
			addrs = append(addrs, p.Addr)
		}
	}
	for _, p := range alive {
		if latest, _ := n.directory.lookup(p.ID); latest.Boot == p.Boot {
			addrs = slices.DeleteFunc(addrs, func(addr string) bool { return addr == p.Addr })
		}
	}
	slices.Sort(addrs)
	return slices.Compact(addrs)
}

// announce spreads a change in what this node says of itself.
func (g *gossip) announce() {
	g.announcing.Lock()
	defer g.announcing.Unlock()
	_ = g.list.UpdateNode(time.Millisecond) // queued either way; there is no need to see it leave
}

func peerOf(member *memberlist.Node) (p peer, err error) {
	err = json.Unmarshal(member.Meta, &p)
	return p, err
}

func (g *gossip) NodeMeta(int) []byte {
	me := g.node.describe()
	meta, _ := json.Marshal(me)
	if len(meta) > memberlist.MetaMaxSize { // greetings carry these too
		me.Version, me.Level = "", 0
		meta, _ = json.Marshal(me)
	}
	return meta
}

// NotifyAlive keeps the pools of different clusters apart.
func (g *gossip) NotifyAlive(member *memberlist.Node) error {
	p, err := peerOf(member)
	if err == nil && foreign(g.node.self.get().Cluster, p.Cluster) {
		err = errors.New("it belongs to another cluster")
	}
	return err
}

func (g *gossip) NotifyJoin(member *memberlist.Node) { g.NotifyUpdate(member) }

func (g *gossip) NotifyUpdate(member *memberlist.Node) {
	if p, err := peerOf(member); err == nil {
		g.node.directory.learn(p)
		g.mu.Lock()
		g.alive[member.Name] = p
		g.mu.Unlock()
		g.changed.fire()
	}
}

func (g *gossip) NotifyLeave(member *memberlist.Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.alive, member.Name)
}

func (g *gossip) NotifyPingComplete(member *memberlist.Node, roundTrip time.Duration, _ []byte) {
	if p, err := peerOf(member); err == nil {
		g.node.timeouts.observe(nameOf(p.ID), roundTrip)
	}
}

func (*gossip) AckPayload() []byte              { return nil }
func (*gossip) NotifyMsg([]byte)                {}
func (*gossip) GetBroadcasts(int, int) [][]byte { return nil }
func (*gossip) LocalState(bool) []byte          { return nil }
func (*gossip) MergeRemoteState([]byte, bool)   {}

func (g *gossip) readPackets() {
	if g.node.Guard().Secured() {
		_ = g.node.network.udp.Close() // see courier.go
		return
	}
	buf := make([]byte, 64<<10)
	for {
		size, from, err := g.node.network.udp.ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil || size == 0 {
			continue
		}
		select {
		case g.packets <- &memberlist.Packet{Buf: slices.Clone(buf[:size]), From: from, Timestamp: time.Now()}:
		case <-g.node.ctx.Done():
			return
		}
	}
}

// gossipTransport puts memberlist on the cluster port, beside Raft.
type gossipTransport struct {
	*gossip
	ip net.IP // see resolve.go
}

func (t gossipTransport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	_, service, _ := net.SplitHostPort(t.node.Addr())
	port, err := net.LookupPort("tcp", service)
	if err != nil {
		return nil, 0, fmt.Errorf("advertised cluster address: %w", err)
	}
	return t.ip, port, nil
}

func (t gossipTransport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	return t.WriteTo(packet, t.resolved.current(to))
}

func (t gossipTransport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.DialTimeout(t.resolved.current(to), timeout)
}

func (t gossipTransport) WriteTo(packet []byte, addr string) (time.Time, error) {
	if t.node.Guard().Secured() {
		t.sendPacket(addr, packet)
		return time.Now(), nil
	}
	to, err := net.ResolveUDPAddr("udp", addr)
	if err == nil {
		_, err = t.node.network.udp.WriteTo(packet, to)
	}
	return time.Now(), err
}

func (t gossipTransport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.node.ctx, timeout)
	defer cancel()
	return t.node.dial(ctx, addr, greeting{Kind: linkGossip})
}

func (t gossipTransport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t gossipTransport) StreamCh() <-chan net.Conn           { return t.streams }
func (gossipTransport) Shutdown() error                       { return nil }
