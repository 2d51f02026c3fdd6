package raftnode

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/peernet"
)

// streams is the raft.StreamLayer over the cluster port.
type streams struct {
	transport *transport
	inbound   chan net.Conn
}

func (s streams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.inbound:
		return &inboundConn{Conn: conn, transport: s.transport}, nil
	case <-s.transport.node.ctx.Done():
		return nil, net.ErrClosed
	}
}

var errDial = errors.New("cannot connect")

func (s streams) Dial(to raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	n, id := s.transport.node, raft.ServerID(to)
	conn, err := n.cfg.Network.Dial(n.ctx, id, peernet.Raft)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errDial, err)
	}
	return &outboundConn{Conn: conn, transport: s.transport, to: id}, nil
}

func (streams) Close() error     { return nil }
func (s streams) Addr() net.Addr { return idAddr(s.transport.node.id) }

type idAddr raft.ServerID

func (idAddr) Network() string  { return "quorlock" }
func (a idAddr) String() string { return string(a) }
