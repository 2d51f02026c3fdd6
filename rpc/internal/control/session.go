package control

import (
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Code classifies a refusal.
type Code string

// The codes.
const (
	CodeInvalid        Code = "invalid"
	CodeNotLeader      Code = "not_leader"
	CodeUnavailable    Code = "unavailable"
	CodeSessionExpired Code = "session_expired"
	CodeFull           Code = "full"
	CodeDenied         Code = "denied"
)

// Error is a node's refusal.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	Leader  string `json:"leader,omitempty"` // with not_leader: its client address, if known
}

func (e *Error) Error() string { return e.Message }

// None is the request or reply of a method that has nothing to say.
type None struct{}

// The methods that concern the connection and its session.
const (
	Hello      Method[HelloRequest, Welcome]   = "hello"
	Ping       Method[None, Welcome]           = "ping"
	Attach     Method[AttachRequest, Attached] = "attach"
	Renew      Method[RenewRequest, Renewal]   = "renew"
	EndSession Method[None, None]              = "end_session"
)

// HelloRequest opens a control channel.
type HelloRequest struct {
	// Resuming says that the client has a session. A node that is at its limit
	// of connections keeps some room for those, so that they lose no lease.
	Resuming bool `json:"resuming,omitempty"`
	// Standby says that the channel will be idle until a failover. It counts as
	// a client of the node only once it has attached.
	Standby bool `json:"standby,omitempty"`
}

// Welcome tells a client where it is and where else it can go.
type Welcome struct {
	Node    string   `json:"node"`
	Cluster string   `json:"cluster"`          // empty until the node belongs to one
	Leader  string   `json:"leader"`           // its client address, if known
	Servers []string `json:"servers"`          // the client addresses of all members
	Spares  bool     `json:"spares,omitempty"` // the node takes [ChannelSpare]
	// Addr is the node's own among Servers. It is empty unless the node takes
	// [ChannelRelay], and no other member advertises the same address.
	Addr string `json:"addr,omitempty"`
}

// AttachRequest opens a session, or with Session and Secret resumes one.
type AttachRequest struct {
	Session locks.SessionID `json:"session,omitempty"`
	Secret  string          `json:"secret,omitempty"`
	TTL     time.Duration   `json:"ttl_ns"`
	Host    string          `json:"host,omitempty"`
	PID     uint32          `json:"pid,omitempty"`
	Label   string          `json:"label,omitempty"`
	// Proxy asks for [locks.ProxyClient]. It is believed only from a node.
	Proxy bool `json:"proxy,omitempty"`
	// Patience is how long a follower may wait to be elected before it redirects.
	Patience time.Duration `json:"patience_ns,omitempty"`
}

// TicketSize is the length of a ticket and of a proof.
const TicketSize = 16

// Attached is a committed attachment. One of its tickets opens its queue pair.
type Attached struct {
	Renewal
	// HoldOff is for how much longer the leader will grant nothing.
	HoldOff time.Duration   `json:"hold_off_ns,omitempty"`
	Session locks.SessionID `json:"session"`
	Secret  string          `json:"secret"`
	Cluster string          `json:"cluster"`
	Ticket  []byte          `json:"ticket"`
	Ring    *RingOffer      `json:"ring,omitempty"`
}

// RingOffer says how a client on the leader's host gets a shared-memory ring.
// On another host anyone could own a socket of that name, so the ring has a
// ticket of its own, and the node shows the proof before it is believed.
type RingOffer struct {
	Socket string `json:"socket"`
	Ticket []byte `json:"ticket"`
	Proof  []byte `json:"proof"`
}

// RenewRequest is the heartbeat.
type RenewRequest struct {
	Acked locks.RequestID `json:"acked"`
}

// Renewal is a committed extension of the session, in cluster time.
type Renewal struct {
	Time     locks.Time `json:"time"`
	Deadline locks.Time `json:"deadline"`
	Servers  []string   `json:"servers,omitempty"`
}
