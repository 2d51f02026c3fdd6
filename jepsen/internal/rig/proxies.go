package rig

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/quorlock/quorlock/jepsen/internal/child"
)

// openProxies gives each of the node's ports a proxy: the same port on the front host.
func (n *Node) openProxies(front, back net.IP) error {
	r := n.rig
	for _, port := range []*child.Port{&n.spec.Cluster, &n.spec.Clients, &n.spec.Dflockd, &n.spec.HTTP, &n.spec.Redis} {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: front})
		if err != nil {
			return err
		}
		behind := &net.TCPAddr{IP: back, Port: l.Addr().(*net.TCPAddr).Port}
		*port = child.Port{Proxy: l.Addr().String(), Listen: behind.String()}
		r.Network.ServeTCP(l, n.Name, port.Listen, r.dialler)
	}
	gossip, err := net.ResolveUDPAddr("udp", n.spec.Cluster.Listen)
	if err != nil {
		return err
	}
	udp, err := net.ListenPacket("udp", n.spec.Cluster.Proxy)
	if err == nil {
		r.Network.ServeUDP(udp, n.Name, gossip)
	}
	return err
}

// dialler names the process behind a connection, whose bytes may be encrypted.
// A client dials from a host of its own. Nodes cannot be made to, so they are
// asked whose socket it is.
func (r *Rig) dialler(from, to netip.AddrPort) (string, error) {
	r.mu.Lock()
	name := r.names[from.Addr().String()]
	r.mu.Unlock()
	if name != "" {
		return name, nil
	}
	nodes, socket := r.Nodes(), child.Socket{Local: from, Remote: to}
	owners := make(chan string, len(nodes))
	for _, n := range nodes {
		go func() {
			owns, _ := ask(context.Background(), n.newest.Load(), processTimeout, child.Owns, socket)
			if owns {
				owners <- n.Name
			} else {
				owners <- ""
			}
		}()
	}
	for range nodes {
		if name := <-owners; name != "" {
			return name, nil
		}
	}
	return "", errors.New("no process of the run owns the connection")
}
