package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/locks"
)

// Config describes one node. Only ID and DataDir are required.
type Config struct {
	ID      string
	DataDir string

	Listen     string // for Raft and gossip, TCP and UDP; default 127.0.0.1:21617
	Advertise  string // where other nodes reach Listen, if that differs
	ClientAddr string // where clients reach this node
	HTTPAddr   string // where its HTTP API is, if it has one

	// Join lists cluster addresses of other nodes, and may include this one's.
	Join []string
	// Expect is how many new nodes found a cluster when they meet. With
	// neither Join nor Expect, a new node founds a cluster of one.
	Expect int

	// Auth is the node's credentials. With any, every port refuses strangers.
	Auth auth.Config
	// Insecure allows a port that authenticates nobody to listen beyond
	// loopback, or on a node that has credentials. It opens no other port.
	Insecure bool

	// Lease is how long after a commit the leader may answer from memory, and
	// so how long a successor may have to wait. Default 300 ms.
	Lease time.Duration
	// FailureTimeout is how long a leader may be silent before it is replaced.
	// The node's other time-outs grow with it. It affects availability only.
	// Default 350 ms.
	FailureTimeout time.Duration
	// SnapshotBytes is the least amount of log between snapshots. Default 8 MiB.
	SnapshotBytes int
	Limits        locks.Limits

	// Version is shown in status and logs. The default is that of this module.
	Version string

	Logger hclog.Logger // default: none
	Faults Faults

	guard    *auth.Guard                                                           // Auth, loaded
	lookupIP func(ctx context.Context, network, host string) ([]netip.Addr, error) // DNS, except in a test
}

// Faults lets a test bend a node's clock and disk.
type Faults struct {
	// Clock replaces the monotonic clock behind leases and deadlines.
	Clock func() time.Duration
	// BeforeWrite runs before each write to the data folder. It may block, and
	// its error counts as the disk's.
	BeforeWrite func() error
}

const (
	defaultFailureTimeout, minFailureTimeout = 350 * time.Millisecond, 20 * time.Millisecond
	defaultSnapshotBytes                     = 8 << 20
	// longTimeout is a lease or failure timeout that was probably meant in milliseconds.
	longTimeout = 10 * time.Second
)

var validID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func (c Config) complete() (Config, error) {
	switch {
	case !validID.MatchString(c.ID):
		return c, fmt.Errorf("node id %q must be 1 to 63 letters, digits, dots, dashes or underscores", c.ID)
	case c.DataDir == "":
		return c, errors.New("a node needs a data folder")
	case c.Expect < 0 || c.Lease < 0 || c.FailureTimeout < 0:
		return c, errors.New("the expected node count, lease and failure timeout cannot be negative")
	case c.FailureTimeout != 0 && c.FailureTimeout < minFailureTimeout:
		return c, fmt.Errorf("the failure timeout must be at least %v", minFailureTimeout)
	}
	var err error
	if c.Listen, err = address.Listen(cmp.Or(c.Listen, "127.0.0.1"), address.ClusterPort); err != nil {
		return c, fmt.Errorf("cluster address %w", err)
	}
	if c.Expect == 0 && len(c.Join) == 0 {
		c.Expect = 1
	}
	if c.Join, err = address.List(c.Join, address.ClusterPort); err != nil {
		return c, fmt.Errorf("address to join %w", err)
	}
	if c.Expect == 0 && len(c.Join) == 0 {
		return c, errors.New("the list of nodes to join has no address in it")
	}
	if c.Lease == 0 {
		c.Lease = term.DefaultLease
	}
	if c.FailureTimeout == 0 {
		c.FailureTimeout = defaultFailureTimeout
	}
	if c.SnapshotBytes <= 0 {
		c.SnapshotBytes = defaultSnapshotBytes
	}
	c.Version = cmp.Or(c.Version[:min(len(c.Version), maxVersion)], moduleVersion())
	if c.Logger == nil {
		c.Logger = hclog.NewNullLogger()
	}
	if c.lookupIP == nil {
		c.lookupIP = net.DefaultResolver.LookupNetIP
	}
	if c.Faults.Clock == nil {
		start := time.Now()
		c.Faults.Clock = func() time.Duration { return time.Since(start) }
	}
	if c.Faults.BeforeWrite == nil {
		c.Faults.BeforeWrite = func() error { return nil }
	}
	if !c.Auth.Secured() && !c.Insecure {
		if err := auth.CheckExposure(c.Listen); err != nil {
			return c, fmt.Errorf("cluster address: %w", err)
		}
	}
	c.guard, err = auth.NewNode(c.Auth)
	return c, err
}

// warnOfLongTimeouts points out settings that make every failover an outage.
func (c Config) warnOfLongTimeouts() {
	const hint = "a plain number is seconds; write milliseconds as 300ms"
	if c.Lease > longTimeout {
		c.Logger.Warn("the lease is long: after a failover, nothing may be granted for this long", "lease", c.Lease, "hint", hint)
	}
	if c.FailureTimeout > longTimeout {
		c.Logger.Warn("the failure timeout is long: a leader that hangs is not replaced for this long",
			"timeout", c.FailureTimeout, "hint", hint)
	}
}

// Guard returns the node's credentials, for its other ports.
func (n *Node) Guard() *auth.Guard { return n.cfg.guard }
