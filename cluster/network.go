package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/hashicorp/go-sockaddr"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cluster/auth"
)

// network is a node's cluster port: TCP for links, and UDP for gossip.
type network struct {
	tcp        net.Listener
	udp        net.PacketConn
	advertised string
}

func listen(addr, advertise string) (*network, error) {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, fmt.Errorf("cluster address: %w", err)
	}
	var w network
	// A port that the system picks for TCP may be taken for UDP.
	for tries := 1; w.udp == nil; tries++ {
		if w.tcp, err = net.Listen("tcp", addr); err != nil {
			return nil, fmt.Errorf("cluster address: %w", err)
		}
		if w.udp, err = net.ListenPacket("udp", w.tcp.Addr().String()); err != nil {
			if _ = w.tcp.Close(); port != "0" || tries == 20 {
				return nil, fmt.Errorf("cluster address: %w", err)
			}
		}
	}
	if w.advertised, err = Advertised(advertise, w.tcp.Addr()); err != nil {
		w.close()
		return nil, err
	}
	return &w, nil
}

// Advertised returns the address to give out for a TCP listener: the one asked
// for, which may lack its port or its host, or else one at which other hosts can reach it.
func Advertised(asked string, bound net.Addr) (string, error) {
	at := bound.(*net.TCPAddr)
	addr, err := address.Dial(cmp.Or(asked, ":"+strconv.Itoa(at.Port)), at.Port)
	if err != nil {
		return "", fmt.Errorf("advertised address %w", err)
	}
	host, port, _ := net.SplitHostPort(addr)
	switch {
	case net.ParseIP(host).IsUnspecified():
		return "", fmt.Errorf("advertised address %q: nobody can connect to it from another host; name this one", asked)
	case host != "":
	case !at.IP.IsUnspecified():
		host, _, _ = net.SplitHostPort(at.String())
	default:
		if host, _ = sockaddr.GetPrivateIP(); host == "" {
			return "", fmt.Errorf("listening on %s, and this host has no private address to give out; name one to advertise", at)
		}
	}
	return net.JoinHostPort(host, port), nil
}

func (w *network) close() {
	_ = w.tcp.Close()
	_ = w.udp.Close()
}

func (n *Node) acceptLinks() {
	n.tasks.Go(func() { n.Guard().Watch(n.ctx, n.log) })
	var lobby auth.Lobby
	for {
		conn, err := n.network.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			n.log.Warn("cannot accept a link", "error", err)
			pause(n.ctx, 100*time.Millisecond, nil)
			continue
		}
		conn = n.own(conn)
		leave := lobby.Enter(conn, n.timeouts.handshake())
		n.tasks.Go(func() { n.serveLink(conn, leave) })
	}
}

// ownedConn closes with its node, so that no library's goroutine outlives that.
type ownedConn struct {
	net.Conn
	release func() bool
}

func (n *Node) own(conn net.Conn) net.Conn {
	return ownedConn{conn, context.AfterFunc(n.ctx, func() { _ = conn.Close() })}
}

func (c ownedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return errors.ErrUnsupported
}

func (c ownedConn) Close() error {
	c.release()
	return c.Conn.Close()
}
