package gossip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

func (g *Gossip) readPackets() {
	if g.cfg.Network.Secured() {
		_ = g.cfg.Network.UDP().Close() // see tunnel.go
		return
	}
	buf := make([]byte, 64<<10)
	for {
		size, from, err := g.cfg.Network.UDP().ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			g.throttled.Warn("cannot read gossip", "error", err)
			wait.Sleep(g.ctx, readPause, nil)
		}
		if err != nil || size == 0 {
			continue
		}
		select {
		case g.packets <- &memberlist.Packet{Buf: slices.Clone(buf[:size]), From: from, Timestamp: time.Now()}:
		case <-g.ctx.Done():
			return
		}
	}
}

// transport puts memberlist on the cluster port, beside Raft.
type transport struct {
	*Gossip
	ip net.IP // see resolve.go
}

func (t transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	_, service, _ := net.SplitHostPort(t.cfg.Network.Addr())
	port, err := net.LookupPort("tcp", service)
	if err != nil {
		return nil, 0, fmt.Errorf("advertised cluster address: %w", err)
	}
	return t.ip, port, nil
}

func (t transport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	return t.WriteTo(packet, t.resolved.current(to))
}

func (t transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.DialTimeout(t.resolved.current(to), timeout)
}

func (t transport) WriteTo(packet []byte, addr string) (time.Time, error) {
	if t.cfg.Network.Secured() {
		t.sendPacket(addr, packet)
		return time.Now(), nil
	}
	to, err := net.ResolveUDPAddr("udp", addr)
	if err == nil {
		_, err = t.cfg.Network.UDP().WriteTo(packet, to)
	}
	return time.Now(), err
}

func (t transport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.ctx, timeout)
	defer cancel()
	return t.cfg.Network.DialAddr(ctx, addr, peernet.Greeting{Kind: peernet.Gossip})
}

func (t transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t transport) StreamCh() <-chan net.Conn           { return t.streams }
func (transport) Shutdown() error                       { return nil }
