package cluster

import (
	"encoding/binary"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// A secured node carries gossip's packets over links, not UDP. A key for UDP
// would have to be shared by all, and changed whenever one node is revoked;
// a link is already encrypted, and ends with its credential.
//
// A packet is a 16-bit length and its bytes, and is answered with one byte.
// Without that, a link that a partition has killed would swallow packets for
// as long as TCP backs off.
const (
	courierQueue = 64
	courierIdle  = 30 * time.Second
)

// couriers has a queue and a goroutine for each address in use.
type couriers struct {
	mu     sync.Mutex
	queues map[string]chan []byte
}

// sendPacket never waits. Like UDP it may drop the packet.
func (g *gossip) sendPacket(addr string, packet []byte) {
	c := &g.couriers
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(packet) > math.MaxUint16 || g.node.ctx.Err() != nil {
		return
	}
	queue := c.queues[addr]
	if queue == nil {
		if queue = make(chan []byte, courierQueue); c.queues == nil {
			c.queues = make(map[string]chan []byte)
		}
		c.queues[addr] = queue
		go g.carry(addr, queue) // not one of the node's tasks, because memberlist outlives the wait for those
	}
	select {
	case queue <- append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...):
	default:
	}
}

// carry sends one address's packets until the first failure or a lull.
func (g *gossip) carry(addr string, queue <-chan []byte) {
	n := g.node
	defer func() {
		g.couriers.mu.Lock()
		defer g.couriers.mu.Unlock()
		delete(g.couriers.queues, addr)
	}()
	conn, err := n.dial(n.ctx, addr, greeting{Kind: linkPackets})
	if err != nil {
		return
	}
	defer func() { _ = conn.Close() }()
	for err == nil {
		select {
		case packet := <-queue:
			_ = conn.SetDeadline(time.Now().Add(n.timeouts.handshake()))
			if _, err = conn.Write(packet); err == nil {
				_, err = io.ReadFull(conn, packet[:1])
			}
		case <-time.After(courierIdle):
			return
		case <-n.ctx.Done():
			return
		}
	}
}

func (g *gossip) receivePackets(conn net.Conn, from string) {
	defer func() { _ = conn.Close() }()
	for {
		_ = conn.SetDeadline(time.Now().Add(2 * courierIdle))
		packet, err := readPacket(conn)
		if err == nil {
			_, err = conn.Write([]byte{0})
		}
		if err != nil {
			return
		}
		select {
		case g.packets <- &memberlist.Packet{Buf: packet, From: linkAddr(from), Timestamp: time.Now()}:
		case <-g.node.ctx.Done():
			return
		}
	}
}

func readPacket(from io.Reader) ([]byte, error) {
	var size uint16
	if err := binary.Read(from, binary.BigEndian, &size); err != nil {
		return nil, err
	} else if size == 0 {
		return nil, errNotALink
	}
	packet := make([]byte, size)
	_, err := io.ReadFull(from, packet)
	return packet, err
}

// linkAddr is where a packet's sender takes its answer.
type linkAddr string

func (linkAddr) Network() string  { return "tcp" }
func (a linkAddr) String() string { return string(a) }
