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
)

// Every TCP connection between nodes opens with a greeting each way: the
// magic, a 16-bit length, and JSON.
const (
	linkMagic        = "QLNK"
	linkVersion      = 1
	handshakeTimeout = 2 * time.Second
)

type linkKind string

const (
	linkRaft   linkKind = "raft"
	linkGossip linkKind = "gossip"
	linkCalls  linkKind = "calls"
	linkBeats  linkKind = "beats"
)

type greeting struct {
	Lowest  int           `json:"lowest"`
	Highest int           `json:"highest"`
	From    peer          `json:"from"`
	To      raft.ServerID `json:"to,omitempty"`
	Kind    linkKind      `json:"kind,omitempty"`
	Refusal string        `json:"refusal,omitempty"`
}

func (n *Node) greet(conn net.Conn, g greeting) error {
	g.Lowest, g.Highest, g.From = linkVersion, linkVersion, n.describe()
	body, err := json.Marshal(g)
	if err == nil {
		_, err = conn.Write(append(binary.BigEndian.AppendUint16([]byte(linkMagic), uint16(len(body))), body...))
	}
	return err
}

func readGreeting(from io.Reader) (g greeting, err error) {
	var head [len(linkMagic) + 2]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return g, err
	}
	if string(head[:len(linkMagic)]) != linkMagic {
		return g, errors.New("the other end is not the cluster port of a quorlock node")
	}
	body := make([]byte, binary.BigEndian.Uint16(head[len(linkMagic):]))
	if _, err := io.ReadFull(from, body); err != nil {
		return g, err
	}
	return g, json.Unmarshal(body, &g)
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
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	conn = n.own(conn)
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	var answer greeting
	if err = n.greet(conn, hello); err == nil {
		answer, err = readGreeting(conn)
	}
	switch {
	case !stop():
		err = ctx.Err()
	case err == nil && answer.Refusal != "":
		err = errors.New(answer.Refusal)
	case err == nil:
		return conn, nil
	}
	_ = conn.Close()
	return nil, fmt.Errorf("link to %s: %w", addr, err)
}

func (n *Node) serveLink(conn net.Conn) {
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	hello, err := readGreeting(conn)
	if err == nil {
		var answer greeting
		if err = n.admit(hello); err != nil {
			answer.Refusal = err.Error()
		}
		err = errors.Join(err, n.greet(conn, answer))
	}
	if err != nil {
		n.log.Debug("refused a link", "from", conn.RemoteAddr(), "error", err)
		_ = conn.Close()
		return
	}
	_ = conn.SetDeadline(time.Time{})
	switch hello.Kind {
	case linkRaft:
		handOver(n.ctx, n.transport.inbound, conn)
	case linkGossip:
		handOver(n.ctx, n.gossip.streams, conn)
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
	case hello.To != me.ID && (hello.To != "" || hello.Kind != linkGossip):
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
