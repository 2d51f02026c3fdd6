package server

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// A node relays for a client that cannot reach another member. It only copies
// bytes: the client makes its own handshake with that member inside them, so
// the node lends no authority, and under TLS cannot read what passes.

// relayBuffer is all that a relay holds of each direction. Beyond it, the sender waits.
const relayBuffer = 8 << 10

// serveRelay serves a [control.ChannelRelay].
func (s *Server) serveRelay(conn net.Conn, who auth.Identity, leaveLobby func()) error {
	req, err := control.ReadRelay[control.RelayRequest](conn)
	if err != nil {
		return err
	}
	refuse := func(err error) error {
		auth.Farewell(conn, control.EncodeRelay(control.RelayReply{Refusal: err.Error()}))
		return err
	}
	switch w := s.welcome(); {
	case req.Cluster != "" && req.Cluster != w.Cluster:
		return refuse(fmt.Errorf("%s is not in this client's cluster", w.Node))
	case req.Addr == s.addr:
		return s.serveLocal(conn, who, leaveLobby)
	case !slices.Contains(w.Servers, req.Addr):
		return refuse(fmt.Errorf("%s knows of no member at that address", w.Node))
	}
	limit := 2 * s.maxConnections // a session takes two
	if req.Resuming {
		limit *= 2
	}
	if !s.relays.enter(limit) {
		err := fmt.Errorf("the node's limit of %d relayed connections is reached", limit)
		s.refusals.note("client", conn.RemoteAddr(), err)
		return refuse(err)
	}
	defer s.relays.leave()
	leaveLobby()

	dialer := net.Dialer{Timeout: relayDialTimeout, KeepAliveConfig: control.KeepAlive}
	member, err := dialer.DialContext(s.ctx, "tcp", req.Addr)
	if err != nil {
		return refuse(fmt.Errorf("the node cannot reach it either: %w", err))
	}
	defer func() { _ = member.Close() }()
	defer context.AfterFunc(s.ctx, func() { _ = member.Close() })()
	if _, err := conn.Write(control.EncodeRelay(control.RelayReply{})); err != nil {
		return err
	}
	s.log.Debug("relaying", "credential", who.Name, "from", conn.RemoteAddr(), "to", req.Addr, "as", member.LocalAddr())
	_ = conn.SetDeadline(time.Time{}) // the member bounds the handshake from here on
	var copying sync.WaitGroup
	copying.Go(func() { forward(member, conn) })
	forward(conn, member)
	copying.Wait()
	return nil
}

// serveLocal serves a client that asked to be relayed to this very node.
func (s *Server) serveLocal(conn net.Conn, who auth.Identity, leaveLobby func()) error {
	if _, err := conn.Write(control.EncodeRelay(control.RelayReply{Local: true})); err != nil {
		return err
	}
	channel, err := exchangePreambles(conn)
	if err != nil {
		return err
	}
	return s.serveChannel(channel, conn, who, leaveLobby)
}

// forward copies one direction, and then sees to it that the other ends too. It
// passes on the end of the stream first: a reset could overtake a refusal.
func forward(to, from net.Conn) {
	buffer := make([]byte, relayBuffer)
	for {
		n, err := from.Read(buffer)
		if n > 0 {
			_ = to.SetWriteDeadline(time.Now().Add(relayWriteTimeout))
			_, err = to.Write(buffer[:n]) // a read that failed will fail again
		}
		if err != nil {
			break
		}
	}
	if half, ok := to.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	_ = to.SetReadDeadline(time.Now().Add(relayLinger))
}
