// Package gossip finds nodes and spreads their addresses and health, with
// memberlist. It decides nothing: it frees no lock and removes no voter.
package gossip

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/memberlist"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logging"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

const (
	// Absent nodes are tried after firstRejoin, and then ever less often, up to lastRejoin.
	firstRejoin, lastRejoin = 50 * time.Millisecond, 2 * time.Second
	// quietRejoin is the delay up to which failures are not logged, because nodes start in any order.
	quietRejoin = time.Second
	// announceWait is how long an update is waited for. It is queued either way.
	announceWait = time.Millisecond
	// readPause follows a failure to read from the UDP socket.
	readPause = 100 * time.Millisecond
	// resolveEvery is how often advertised names are resolved.
	resolveEvery, resolveTimeout = 2 * time.Second, 5 * time.Second
	// tunnelIdle is how long a packet tunnel stays open unused.
	tunnelIdle = 30 * time.Second
)

// Config is what gossip needs of its node.
type Config struct {
	Network  *peernet.Network
	Book     *identity.Book // learns all that gossip hears
	Timeouts *timing.Timeouts
	// Seeds and the addresses of Members are called on while they are not in the pool.
	Seeds    []string
	Members  func() []identity.ID
	LookupIP func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Logger   hclog.Logger
}

// Gossip is a node's place in the pool.
type Gossip struct {
	cfg       Config
	ctx       context.Context
	throttled hclog.Logger

	list     *memberlist.Memberlist
	streams  chan net.Conn
	packets  chan *memberlist.Packet
	tunnels  tunnels
	resolved resolved

	announcing sync.Mutex // memberlist's UpdateNode races with itself

	mu      sync.Mutex
	alive   map[string]identity.Peer // by gossip name
	changed wait.Signal
}

// Start makes a pool of this node alone.
func Start(ctx context.Context, cfg Config) (_ *Gossip, err error) {
	me := cfg.Network.Self()
	if err := checkSize(me); err != nil {
		return nil, err
	}
	g := &Gossip{
		cfg: cfg, ctx: ctx, throttled: logging.Throttled(cfg.Logger), alive: make(map[string]identity.Peer),
		streams: make(chan net.Conn), packets: make(chan *memberlist.Packet),
	}
	g.tunnels.queues = make(map[string]chan []byte)
	cfg.Network.Handle(peernet.Gossip, cfg.Network.Enqueue(g.streams))
	cfg.Network.Handle(peernet.Packets, g.receivePackets)

	list, d := memberlist.DefaultLANConfig(), delegate{g}
	// Every boot has its own name: memberlist takes a known name at a new
	// address for an impostor (hashicorp/memberlist#157).
	list.Name = fmt.Sprintf("%s#%d", me.ID, me.Boot)
	list.Transport, list.Delegate, list.Events, list.Alive, list.Ping = transport{g, g.firstGuess()}, d, d, d, d
	list.TCPTimeout = cfg.Timeouts.Handshake()
	list.Logger = logging.Library(ctx, cfg.Logger.Named("gossip")).StandardLogger(nil)
	if g.list, err = memberlist.Create(list); err != nil {
		return nil, err
	}
	return g, nil
}

// Run returns once the context has ended and the network is closed.
func (g *Gossip) Run() {
	var tasks sync.WaitGroup
	tasks.Go(g.readPackets)
	tasks.Go(g.resolveMembers)
	g.rejoin()
	tasks.Wait()
}

// Close stops memberlist, and tells no other node.
func (g *Gossip) Close() { _ = g.list.Shutdown() }

// Join exchanges gossip with whatever node is at an address.
func (g *Gossip) Join(addr string) error {
	_, err := g.list.Join([]string{addr})
	return cmp.Or(errors.Unwrap(err), err) // memberlist returns a list of one
}

// Changed returns a channel that is closed when a node next appears or says something new.
func (g *Gossip) Changed() <-chan struct{} { return g.changed.Next() }

// checkSize allows for what a node will say of itself later in this boot:
// memberlist panics at an update that is too long (hashicorp/memberlist#191).
func checkSize(me identity.Peer) error {
	me.Cluster, me.Joining = cmp.Or(me.Cluster, identity.Random()), true
	me.Version, me.Level = "", 0 // NodeMeta can do without these
	meta, _ := json.Marshal(me)
	if excess := len(meta) - memberlist.MetaMaxSize; excess > 0 {
		return fmt.Errorf("the node's id and advertised addresses are too long to gossip, by %d bytes; "+
			"shorten them, or advertise IP addresses", excess)
	}
	return nil
}

// Alive returns the nodes that gossip takes to be alive, this one included.
func (g *Gossip) Alive() map[identity.ID]identity.Peer {
	g.mu.Lock()
	defer g.mu.Unlock()
	members := make(map[identity.ID]identity.Peer)
	for _, p := range g.alive {
		if p.Boot >= members[p.ID].Boot {
			members[p.ID] = p
		}
	}
	return members
}

// IsAlive is for every session's every renewal, and so allocates nothing.
func (g *Gossip) IsAlive(id identity.ID) bool {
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
// because halves that have given each other up never merge by themselves
// (hashicorp/memberlist#222).
func (g *Gossip) rejoin() {
	logged := make(map[string]bool)
	for delay := firstRejoin; ; delay = min(delay*3/2, lastRejoin) {
		addrs := g.absent()
		errs := make([]error, len(addrs))
		var tries sync.WaitGroup
		for i, addr := range addrs {
			tries.Go(func() { errs[i] = g.Join(addr) })
		}
		tries.Wait()
		for i, addr := range addrs {
			switch {
			case errs[i] == nil || g.ctx.Err() != nil:
				delete(logged, addr)
			case !logged[addr] && delay > quietRejoin:
				g.cfg.Logger.Warn("cannot reach a node; still trying", "address", addr, "error", errs[i])
				logged[addr] = true
			}
		}
		if !wait.Sleep(g.ctx, delay, nil) {
			return
		}
	}
}

func (g *Gossip) absent() []string {
	addrs := slices.Clone(g.cfg.Seeds)
	for _, id := range g.cfg.Members() {
		if p, known := g.cfg.Book.Lookup(id); known {
			addrs = append(addrs, p.Addr)
		}
	}
	for _, p := range g.Alive() {
		if latest, _ := g.cfg.Book.Lookup(p.ID); latest.Boot == p.Boot {
			addrs = slices.DeleteFunc(addrs, func(addr string) bool { return addr == p.Addr })
		}
	}
	slices.Sort(addrs)
	return slices.Compact(addrs)
}

// Announce spreads a change in what this node says of itself.
func (g *Gossip) Announce() {
	g.announcing.Lock()
	defer g.announcing.Unlock()
	_ = g.list.UpdateNode(announceWait)
}
