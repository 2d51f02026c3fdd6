package rig

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"strings"

	"github.com/quorlock/quorlock/jepsen/internal/child"
)

// openProxies gives each of the node's ports a proxy: the same port on another host.
func (n *Node) openProxies() (err error) {
	r := n.rig
	front, back := r.newHost(), r.newHost()
	open := func(port *child.Port, identify func(*net.TCPAddr, io.Reader) (string, error)) error {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: front})
		if err == nil {
			*port = child.Port{Proxy: l.Addr().String(), Listen: (&net.TCPAddr{IP: back, Port: l.Addr().(*net.TCPAddr).Port}).String()}
			r.Network.ServeTCP(l, n.Name, port.Listen, identify)
		}
		return err
	}
	if err := errors.Join(open(&n.spec.Cluster, greeter), open(&n.spec.Clients, r.dialler), open(&n.spec.Dflockd, r.dialler)); err != nil {
		return err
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

// greeter names the node that opened a cluster link, from its greeting: four
// bytes of magic, a length, and JSON.
func greeter(_ *net.TCPAddr, opening io.Reader) (string, error) {
	var head [6]byte
	if _, err := io.ReadFull(opening, head[:]); err != nil {
		return "", err
	}
	var greeting struct{ From struct{ ID string } }
	err := json.NewDecoder(io.LimitReader(opening, int64(binary.BigEndian.Uint16(head[4:])))).Decode(&greeting)
	name, _, _ := strings.Cut(greeting.From.ID, "/")
	if err == nil && name == "" {
		err = errors.New("the greeting names no sender")
	}
	return name, err
}

// dialler names the process behind a connection to a client port. A client
// dials from a host of its own. Anything else is a node's front end on its way
// to the leader, and the nodes are asked whose socket that is.
func (r *Rig) dialler(remote *net.TCPAddr, _ io.Reader) (string, error) {
	r.mu.Lock()
	name := r.names[remote.IP.String()]
	r.mu.Unlock()
	if name != "" {
		return name, nil
	}
	nodes := r.Nodes()
	owners := make(chan string, len(nodes))
	for _, n := range nodes {
		go func() {
			if owns, _ := ask(context.Background(), n.life.Load(), callPatience, child.Owns, remote.AddrPort().Port()); owns {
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
