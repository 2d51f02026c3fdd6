package gossip

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
)

// A secured node tunnels gossip's packets through TLS, and uses no UDP. A key for
// UDP would have to be shared by all, and changed whenever one node is revoked.
// A connection is already encrypted, and ends with its credential.
//
// A packet is a 16-bit length and its bytes, and is answered with one byte.
// Without that, a tunnel that a partition has killed would swallow packets for
// as long as TCP backs off.

// tunnelQueue is how many packets wait for one address before more are dropped.
const tunnelQueue = 64

// tunnels has a queue and a goroutine for each address in use.
type tunnels struct {
	mu     sync.Mutex
	queues map[string]chan []byte
}

// sendPacket never waits. Like UDP it may drop the packet.
func (g *Gossip) sendPacket(addr string, packet []byte) {
	c := &g.tunnels
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(packet) > math.MaxUint16 || g.ctx.Err() != nil {
		return
	}
	queue := c.queues[addr]
	if queue == nil {
		queue = make(chan []byte, tunnelQueue)
		c.queues[addr] = queue
		go g.runTunnel(addr, queue) // Run does not wait for it, because memberlist sends until Close
	}
	select {
	case queue <- append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...):
	default:
	}
}

// runTunnel sends one address's packets until the first failure or until it is idle.
func (g *Gossip) runTunnel(addr string, queue <-chan []byte) {
	defer func() {
		g.tunnels.mu.Lock()
		defer g.tunnels.mu.Unlock()
		delete(g.tunnels.queues, addr)
	}()
	conn, err := g.cfg.Network.DialAddr(g.ctx, addr, peernet.Greeting{Kind: peernet.Packets})
	if err != nil {
		g.cfg.Logger.Debug("cannot open a packet tunnel", "address", addr, "error", err)
		return
	}
	defer func() { _ = conn.Close() }()
	for err == nil {
		select {
		case packet := <-queue:
			_ = conn.SetDeadline(time.Now().Add(g.cfg.Timeouts.Handshake()))
			if _, err = conn.Write(packet); err == nil {
				_, err = io.ReadFull(conn, packet[:1])
			}
		case <-time.After(tunnelIdle):
			return
		case <-g.ctx.Done():
			return
		}
	}
}

func (g *Gossip) receivePackets(conn net.Conn, from identity.Peer) {
	defer func() { _ = conn.Close() }()
	for {
		_ = conn.SetDeadline(time.Now().Add(2 * tunnelIdle))
		packet, err := readPacket(conn)
		if err == nil {
			_, err = conn.Write([]byte{0})
		}
		if err != nil {
			return
		}
		select {
		case g.packets <- &memberlist.Packet{Buf: packet, From: tunnelAddr(from.Addr), Timestamp: time.Now()}:
		case <-g.ctx.Done():
			return
		}
	}
}

func readPacket(from io.Reader) ([]byte, error) {
	var size uint16
	if err := binary.Read(from, binary.BigEndian, &size); err != nil {
		return nil, err
	} else if size == 0 {
		return nil, errors.New("an empty packet")
	}
	packet := make([]byte, size)
	_, err := io.ReadFull(from, packet)
	return packet, err
}

// tunnelAddr is where a packet's sender takes its answer.
type tunnelAddr string

func (tunnelAddr) Network() string  { return "tcp" }
func (a tunnelAddr) String() string { return string(a) }
