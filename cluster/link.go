package cluster

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/auth"
)

// Every TCP connection between nodes opens with a greeting each way: the
// magic, a 16-bit length, and JSON. On a secured node that comes after the
// handshake of package auth.
const (
	linkMagic   = "QLNK"
	linkVersion = 1
	// maxRefusal keeps a refusal that quotes its caller within the length field.
	maxRefusal = 1024
)

type linkKind string

const (
	linkRaft    linkKind = "raft"
	linkGossip  linkKind = "gossip"
	linkCalls   linkKind = "calls"
	linkBeats   linkKind = "beats"
	linkPackets linkKind = "packets"
)

type greeting struct {
	Lowest  int           `json:"lowest"`
	Highest int           `json:"highest"`
	From    peer          `json:"from"`
	To      raft.ServerID `json:"to,omitempty"`
	Kind    linkKind      `json:"kind,omitempty"`
	Refusal string        `json:"refusal,omitempty"`
}

var errNotALink = errors.New("the other end does not speak the cluster protocol")

func (g greeting) bytes() []byte {
	g.Refusal = g.Refusal[:min(len(g.Refusal), maxRefusal)]
	body, _ := json.Marshal(g) // strings and numbers cannot fail
	return append(binary.BigEndian.AppendUint16([]byte(linkMagic), uint16(len(body))), body...)
}

func (n *Node) greet(conn net.Conn, g greeting) error {
	g.Lowest, g.Highest, g.From = linkVersion, linkVersion, n.describe()
	_, err := conn.Write(g.bytes())
	return err
}

func readGreeting(from io.Reader) (g greeting, err error) {
	var head [len(linkMagic) + 2]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return g, err
	}
	if string(head[:len(linkMagic)]) != linkMagic {
		return g, errNotALink
	}
	body := make([]byte, binary.BigEndian.Uint16(head[len(linkMagic):]))
	if _, err := io.ReadFull(from, body); err != nil {
		return g, err
	}
	err = json.Unmarshal(body, &g)
	return g, err
}

// dialNode opens a link to one incarnation of a node, wherever it now is.
func (n *Node) dialNode(ctx context.Context, id raft.ServerID, kind linkKind) (net.Conn, error) {
	p, ok := n.directory.lookup(id)
	if !ok {
		return nil, fmt.Errorf("no address is known for node %s", nameOf(id))
	}
	return n.dial(ctx, p.Addr, greeting{To: id, Kind: kind})
}

func (n *Node) dial(ctx context.Context, addr string, hello greeting) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.timeouts.handshake())
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	raw = n.own(raw)
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	var answer greeting
	conn, err := n.Guard().Dial(raw, addr)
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
		if hello.Kind != linkRaft { // which may wait for the peer's disk
			n.timeouts.observe(nameOf(answer.From.ID), time.Since(greeted))
		}
		return conn, nil
	}
	_ = conn.Close()
	return nil, fmt.Errorf("link to %s: %w", addr, err)
}

// acceptLink authenticates and greets a caller. If that fails it closes raw.
func (n *Node) acceptLink(raw net.Conn) (conn net.Conn, hello greeting, err error) {
	if conn, err = n.Guard().AcceptNode(raw); err != nil {
		conn = raw
	} else {
		hello, err = readGreeting(conn)
	}
	switch {
	case errors.Is(err, auth.ErrPlainText), errors.Is(err, errNotALink):
		// A stranger is told what this port is, and nothing about the node.
		auth.Farewell(conn, greeting{Refusal: "this is the cluster port of a quorlock node: " + err.Error()}.bytes())
	case err == nil:
		var answer greeting
		if err = n.admit(hello); err != nil {
			answer.Refusal = err.Error()
		}
		err = errors.Join(err, n.greet(conn, answer))
	}
	if err != nil {
		_ = conn.Close()
	}
	return conn, hello, err
}

func (n *Node) serveLink(raw net.Conn, leaveLobby func()) {
	conn, hello, err := n.acceptLink(raw)
	if leaveLobby(); errors.Is(err, auth.ErrRefused) {
		n.throttled.Warn("refused a caller on the cluster port", "from", raw.RemoteAddr(), "cause", err)
		return
	} else if err != nil {
		n.log.Debug("refused a link", "from", raw.RemoteAddr(), "error", err)
		return
	}
	_ = conn.SetDeadline(time.Time{})
	switch hello.Kind {
	case linkRaft:
		handOver(n.ctx, n.transport.inbound, conn)
	case linkGossip:
		handOver(n.ctx, n.gossip.streams, conn)
	case linkPackets:
		n.gossip.receivePackets(conn, hello.From.Addr)
	case linkCalls:
		n.calls.server.ServeConn(conn)
	case linkBeats:
		n.sendBeats(conn)
	default:
		_ = conn.Close()
	}
}

func handOver(ctx context.Context, to chan<- net.Conn, conn net.Conn) {
	select {
	case to <- conn:
	case <-ctx.Done():
		_ = conn.Close()
	}
}

// admit decides whether to take a link. A node that belongs to no cluster
// joins the first whose Raft asks for this very incarnation.
func (n *Node) admit(hello greeting) error {
	me := n.self.get()
	switch {
	case hello.Lowest > linkVersion || hello.Highest < linkVersion:
		return fmt.Errorf("node %s speaks cluster protocol %d, not %d to %d", n.cfg.ID, linkVersion, hello.Lowest, hello.Highest)
	case hello.To != me.ID && (hello.To != "" || (hello.Kind != linkGossip && hello.Kind != linkPackets)):
		n.hailed(hello)
		return fmt.Errorf("this is node %s, not %s", me.ID, hello.To)
	}
	if hello.Kind == linkRaft && me.Cluster == "" && hello.From.Cluster != "" {
		if err := n.adoptCluster(hello.From.Cluster, nil); err != nil {
			return err
		}
		me = n.self.get()
	}
	if foreign(me.Cluster, hello.From.Cluster) || (hello.Kind == linkRaft && hello.From.Cluster == "") {
		return fmt.Errorf("node %s belongs to cluster %q, not %q", n.cfg.ID, me.Cluster, hello.From.Cluster)
	}
	n.directory.learn(hello.From)
	return nil
}

func foreign(ours, theirs string) bool { return ours != "" && theirs != "" && ours != theirs }
