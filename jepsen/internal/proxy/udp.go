package proxy

import (
	"context"
	"net"
	"slices"
	"time"
)

// udpProxy is a process's proxy socket, which others take for its address.
type udpProxy struct {
	name string
	conn net.PacketConn
}

// ServeUDP passes conn's datagrams on to the named process at target. They
// leave from their sender's own proxy, so that answers come back through that.
func (n *Network) ServeUDP(conn net.PacketConn, name string, target net.Addr) {
	n.mu.Lock()
	n.udpProxies[target.String()] = &udpProxy{name, conn}
	n.mu.Unlock()
	context.AfterFunc(n.ctx, func() { _ = conn.Close() })
	n.tasks.Go(func() {
		for buf := make([]byte, 64<<10); ; {
			size, source, err := conn.ReadFrom(buf)
			if err != nil {
				return
			}
			n.mu.Lock()
			sender := n.udpProxies[source.String()]
			n.mu.Unlock()
			if sender == nil {
				continue
			}
			if cut, _ := n.find(sender.name, name, Cut); cut == nil {
				packet := slices.Clone(buf[:size])
				time.AfterFunc(n.delay(sender.name, name), func() { _, _ = sender.conn.WriteTo(packet, target) })
			}
		}
	})
}
