package control

import (
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// The methods that read. Any node answers them, except Stats, which is the
// leader's. Names are bytes, because JSON strings cannot carry all of them.
const (
	Validate     Method[ValidateRequest, ValidateReply]         = "validate"
	ValidateMany Method[ValidateManyRequest, ValidateManyReply] = "validate_many"
	List         Method[ListRequest, ListReply]                 = "list"
	Get          Method[GetRequest, GetReply]                   = "get"
	Status       Method[None, StatusReply]                      = "status"
	Ready        Method[None, ReadyReply]                       = "ready"
	Stats        Method[None, StatsReply]                       = "stats"
)

// Hold is a token and the name that it was granted on.
type Hold struct {
	Name  []byte      `json:"name"`
	Token locks.Token `json:"token"`
}

// ValidateRequest asks whether a hold is current.
type ValidateRequest struct {
	Hold
	Stale time.Duration `json:"stale_ns,omitempty"`
}

// ValidateReply answers it.
type ValidateReply struct {
	Valid bool `json:"valid"`
}

// ValidateManyRequest asks the same of several. One bad name refuses them all.
type ValidateManyRequest struct {
	Holds []Hold        `json:"holds"`
	Stale time.Duration `json:"stale_ns,omitempty"`
}

// ValidateManyReply answers in the same order.
type ValidateManyReply struct {
	Valid []bool `json:"valid"`
}

// ListRequest asks for one page of held locks in name order, or with Exact
// for the one lock that Prefix names, held or not.
type ListRequest struct {
	Prefix []byte        `json:"prefix"`
	Exact  bool          `json:"exact,omitempty"`
	After  []byte        `json:"after,omitempty"`
	Limit  int           `json:"limit,omitempty"`
	Stale  time.Duration `json:"stale_ns,omitempty"`
}

// ListReply is a page. If More is set, the next begins after its last name.
type ListReply struct {
	Locks []Lock `json:"locks"`
	More  bool   `json:"more,omitempty"`
}

// Lock is a name in use. Its lists may be cut short; its counts are not.
type Lock struct {
	Name        []byte  `json:"name"`
	Limit       uint32  `json:"limit,omitempty"`
	HolderCount int     `json:"holder_count"`
	WaiterCount int     `json:"waiter_count"`
	Holders     []Claim `json:"holders,omitempty"`
	Waiters     []Claim `json:"waiters,omitempty"`
}

// Claim is a holder or a waiter.
type Claim struct {
	Token       locks.Token     `json:"token,omitempty"`
	Shared      bool            `json:"shared,omitempty"`
	Weight      uint32          `json:"weight,omitempty"`
	Detached    bool            `json:"detached,omitempty"`
	Cached      bool            `json:"cached,omitempty"`
	Label       []byte          `json:"label,omitempty"`
	Age         time.Duration   `json:"age_ns"`
	Remaining   time.Duration   `json:"remaining_ns"`
	Session     locks.SessionID `json:"session,omitempty"`
	Host        string          `json:"host,omitempty"`
	PID         uint32          `json:"pid,omitempty"`
	ClientLabel string          `json:"client_label,omitempty"`
}

// GetRequest asks for the value kept with a name.
type GetRequest struct {
	Name  []byte        `json:"name"`
	Stale time.Duration `json:"stale_ns,omitempty"`
}

// GetReply has version zero if there is no value.
type GetReply struct {
	Data      []byte        `json:"data,omitempty"`
	Tag       uint32        `json:"tag,omitempty"`
	Version   locks.Token   `json:"version"`
	Expires   bool          `json:"expires,omitempty"`
	Remaining time.Duration `json:"remaining_ns,omitempty"` // negative if only a hold keeps it
}

// StatusReply is what one node knows, without asking any other.
type StatusReply struct {
	Node     string   `json:"node"`
	Cluster  string   `json:"cluster"`
	Leader   string   `json:"leader"`
	Term     uint64   `json:"term"`
	Epoch    uint64   `json:"epoch"`
	Batch    uint64   `json:"batch"`
	Digest   uint64   `json:"digest"`
	Sessions int      `json:"sessions"`
	Holds    int      `json:"holds"`
	Waiters  int      `json:"waiters"`
	Members  []Member `json:"members"`
}

// ReadyReply is the result of a node's attempt to catch up with its leader, and its status afterwards.
type ReadyReply struct {
	health.Readiness
	Full   bool        `json:"full,omitempty"`
	Status StatusReply `json:"status"`
}

// Member is a node of the cluster.
type Member struct {
	ID          string `json:"id"`
	ClusterAddr string `json:"cluster_addr"`
	ClientAddr  string `json:"client_addr"`
	HTTPAddr    string `json:"http_addr,omitempty"`
	Voter       bool   `json:"voter"`
	Alive       bool   `json:"alive"`
	Version     string `json:"version,omitempty"`
}

// StatsReply is the leader's figures since its epoch began.
type StatsReply struct {
	Connections     int            `json:"connections"`
	Sessions        int            `json:"sessions"`
	Holds           int            `json:"holds"`
	Waiters         int            `json:"waiters"`
	Objects         int            `json:"objects"`
	Values          int            `json:"values"`
	ValueBytes      int            `json:"value_bytes"`
	Expiries        uint64         `json:"expiries"`
	SessionExpiries uint64         `json:"session_expiries"`
	Outcomes        []Outcome      `json:"outcomes"`
	Contended       []Contention   `json:"contended"`
	Subscriptions   []Subscription `json:"subscriptions"`
}

// Outcome counts the results of one kind.
type Outcome struct {
	Op     string `json:"op"`
	Status string `json:"status"`
	Count  uint64 `json:"count"`
}

// Contention estimates how often a name was found busy.
type Contention struct {
	Name  []byte `json:"name"`
	Count uint64 `json:"count"`
}

// Subscription counts the listeners of one pattern and group.
type Subscription struct {
	Pattern   []byte `json:"pattern"`
	Group     []byte `json:"group,omitempty"`
	Listeners int    `json:"listeners"`
}
