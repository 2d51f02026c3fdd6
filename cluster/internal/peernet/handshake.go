package peernet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// Dial connects to one incarnation of a node, wherever it now is. It may be this node.
func (n *Network) Dial(ctx context.Context, id identity.ID, kind Kind) (net.Conn, error) {
	if self := n.Self(); id == self.ID {
		near, far := net.Pipe()
		go n.handlers[kind](n.own(far), self)
		return near, nil
	}
	if conn := n.TakeSpare(id, kind); conn != nil {
		return conn, nil
	}
	return n.dialPeer(ctx, id, kind)
}

func (n *Network) dialPeer(ctx context.Context, id identity.ID, kind Kind) (net.Conn, error) {
	p, ok := n.cfg.Book.Lookup(id)
	if !ok {
		return nil, fmt.Errorf("no address is known for node %s", identity.Name(id))
	}
	return n.DialAddr(ctx, p.Addr, Greeting{To: id, Kind: kind})
}

// DialAddr connects to an address. Only gossip may leave hello.To empty, for whichever node is there.
func (n *Network) DialAddr(ctx context.Context, addr string, hello Greeting) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.Timeouts.Handshake())
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	raw = n.own(raw)
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	var answer Greeting
	conn, err := n.cfg.Guard.Dial(raw, addr)
	greeted := time.Now()
	if err != nil {
		conn = raw
	} else if err = n.greet(conn, hello); err == nil {
		answer, err = readGreeting(conn)
	}
	switch {
	case !stop():
		err = ctx.Err()
	case err == nil && answer.Refusal != "":
		err = errors.New(answer.Refusal)
	case err == nil:
		if hello.Kind != Raft { // which may wait for the peer's disk
			n.cfg.Timeouts.Observe(identity.Name(answer.From.ID), time.Since(greeted))
		}
		return conn, nil
	}
	_ = conn.Close()
	return nil, fmt.Errorf("connection to %s: %w", addr, err)
}

// accept authenticates and greets a caller. If that fails it closes raw.
func (n *Network) accept(raw net.Conn, admit func(Greeting) error) (conn net.Conn, hello Greeting, err error) {
	if conn, err = n.cfg.Guard.AcceptNode(raw); err != nil {
		conn = raw
	} else {
		hello, err = readGreeting(conn)
	}
	switch {
	case errors.Is(err, auth.ErrPlainText), errors.Is(err, errStranger):
		// A stranger is told what this port is, and nothing about the node.
		auth.Farewell(conn, Greeting{Refusal: "this is the cluster port of a quorlock node: " + err.Error()}.bytes())
	case err == nil:
		err = n.answer(conn, hello, admit)
	}
	if err != nil {
		_ = conn.Close()
	}
	return conn, hello, err
}

func (n *Network) answer(conn net.Conn, hello Greeting, admit func(Greeting) error) error {
	var refusal error
	if hello.Lowest > version || hello.Highest < version {
		refusal = fmt.Errorf("node %s speaks cluster protocol %d, not %d to %d",
			identity.Name(n.Self().ID), version, hello.Lowest, hello.Highest)
	} else {
		refusal = admit(hello)
	}
	if refusal != nil {
		return errors.Join(refusal, n.greet(conn, Greeting{Refusal: refusal.Error()}))
	}
	n.cfg.Book.Learn(hello.From)
	return n.greet(conn, Greeting{})
}

func (n *Network) greet(conn net.Conn, g Greeting) error {
	g.Lowest, g.Highest, g.From = version, version, n.Self()
	_, err := conn.Write(g.bytes())
	return err
}
