package control

import (
	"encoding/binary"
	"encoding/json"
	"io"
	"math"
)

// maxRelayMessage bounds a [RelayRequest] and a [RelayReply].
const maxRelayMessage = 2 << 10

// RelayRequest follows the preamble of [ChannelRelay], and asks for a way to a member's client port.
type RelayRequest struct {
	Cluster string `json:"cluster,omitempty"` // if the client knows it
	Addr    string `json:"addr"`              // as the member advertises it
	// Resuming says that a session depends on this connection. A node that is at
	// its limit of relays keeps some room for those.
	Resuming bool `json:"resuming,omitempty"`
}

// RelayReply answers it. Unless it is a refusal, the client then begins anew on
// the same connection, as if it had dialled the member.
type RelayReply struct {
	// Local says that the node is itself the member. The client is authenticated
	// already, and goes straight on to its second preamble.
	Local   bool   `json:"local,omitempty"`
	Refusal string `json:"refusal,omitempty"`
}

type relayMessage interface{ RelayRequest | RelayReply }

// EncodeRelay returns the wire form: a 16-bit length, and JSON.
func EncodeRelay[Message relayMessage](m Message) []byte {
	body, _ := json.Marshal(m) // strings and booleans cannot fail
	size := min(len(body), math.MaxUint16)
	return append(binary.LittleEndian.AppendUint16(nil, uint16(size)), body[:size]...)
}

// ReadRelay reads one message and no further.
func ReadRelay[Message relayMessage](from io.Reader) (m Message, err error) {
	var head [2]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return m, err
	}
	size := binary.LittleEndian.Uint16(head[:])
	if size > maxRelayMessage {
		return m, errFrame
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(from, body); err != nil {
		return m, err
	}
	err = json.Unmarshal(body, &m)
	return m, err
}
