package control

import (
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

const (
	magic       = "QLCK"
	flagSecured = 1
)

// Versions is the range of protocol versions that one side speaks.
type Versions struct{ Lowest, Highest uint8 }

// Supported is this release's range.
var Supported = Versions{1, 1}

// Channel says what a connection to the client port is for.
type Channel uint8

// The channels.
const (
	ChannelControl Channel = iota + 1
	ChannelVerbs           // a ticket follows the preamble
	ChannelSpare           // a queue pair whose ticket may come at any later time
	ChannelRelay           // a [RelayRequest] follows the preamble
)

var (
	// ErrVersion means that the two sides have no version in common.
	ErrVersion = errors.New("no protocol version in common")
	// ErrStranger means that the other side does not speak this protocol.
	ErrStranger = errors.New("the other end is not the client port of a quorlock node")
	// ErrSecured means that a node with credentials was greeted in plain text.
	ErrSecured = errors.New("plain text was sent to a port that speaks TLS: the node needs a token or a certificate")
)

// Preamble opens every connection, first from the client and then from the node.
type Preamble struct {
	Channel  Channel
	Versions Versions
	// Secured is a node's refusal of a caller that did not begin with TLS.
	Secured bool
}

// Bytes returns the wire form.
func (p Preamble) Bytes() []byte {
	var flags byte
	if p.Secured {
		flags = flagSecured
	}
	return append([]byte(magic), byte(p.Channel), p.Versions.Lowest, p.Versions.Highest, flags)
}

// ReadPreamble reads the other side's preamble and no further.
func ReadPreamble(from io.Reader) (Preamble, error) {
	var b [len(magic) + 4]byte
	if _, err := io.ReadFull(from, b[:]); err != nil {
		return Preamble{}, err
	}
	if string(b[:len(magic)]) != magic {
		return Preamble{}, ErrStranger
	}
	return Preamble{Channel(b[4]), Versions{b[5], b[6]}, b[7]&flagSecured != 0}, nil
}

// Negotiate returns the highest version that both sides speak.
func Negotiate(ours, theirs Versions) (uint8, error) {
	v := min(ours.Highest, theirs.Highest)
	if v < max(ours.Lowest, theirs.Lowest) {
		return 0, fmt.Errorf("%w: this side speaks %d to %d, the other %d to %d",
			ErrVersion, ours.Lowest, ours.Highest, theirs.Lowest, theirs.Highest)
	}
	return v, nil
}

// KeepAlive finds a dead peer in about half a minute, on connections that
// carry no heartbeat.
var KeepAlive = net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 5 * time.Second, Count: 3}
