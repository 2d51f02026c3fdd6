package peernet

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// Every TCP connection between nodes opens with a greeting each way: the
// magic, a 16-bit length, and JSON. On a secured node that comes after the
// handshake of package auth.
const (
	magic   = "QLNK"
	version = 1
	// maxRefusal keeps a refusal that quotes its caller within the length field.
	maxRefusal = 1024
)

// Kind says what a connection is for.
type Kind string

// The values are part of the protocol.
const (
	Raft    Kind = "raft"    // hashicorp/raft's own messages
	Gossip  Kind = "gossip"  // memberlist's streams
	Packets Kind = "packets" // memberlist's packets, on a secured node
	Pings   Kind = "beats"   // from a leader to a follower
	Calls   Kind = "calls"   // see calls.go
)

// Greeting opens a connection. Its answer is another, with From and perhaps Refusal.
type Greeting struct {
	Lowest  int           `json:"lowest"`
	Highest int           `json:"highest"`
	From    identity.Peer `json:"from"`
	To      identity.ID   `json:"to,omitempty"`
	Kind    Kind          `json:"kind,omitempty"`
	Refusal string        `json:"refusal,omitempty"`
}

var errStranger = errors.New("the other end does not speak the cluster protocol")

func (g Greeting) bytes() []byte {
	g.Refusal = g.Refusal[:min(len(g.Refusal), maxRefusal)]
	body, _ := json.Marshal(g) // strings and numbers cannot fail
	return append(binary.BigEndian.AppendUint16([]byte(magic), uint16(len(body))), body...)
}

func readGreeting(from io.Reader) (g Greeting, err error) {
	var head [len(magic) + 2]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return g, err
	}
	if string(head[:len(magic)]) != magic {
		return g, errStranger
	}
	body := make([]byte, binary.BigEndian.Uint16(head[len(magic):]))
	if _, err := io.ReadFull(from, body); err != nil {
		return g, err
	}
	err = json.Unmarshal(body, &g)
	return g, err
}
