package cluster

import (
	"cmp"
	"log"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

const repeatAfter = 30 * time.Second

// throttle is a logger that repeats a warning or an error only now and then,
// so that a peer that is down does not fill the log.
type throttle struct {
	hclog.Logger
	mu   sync.Mutex
	last map[string]time.Time
}

func newThrottle(to hclog.Logger) *throttle {
	return &throttle{Logger: to, last: make(map[string]time.Time)}
}

func (t *throttle) log(level hclog.Level, msg string, args []any) {
	t.mu.Lock()
	if time.Since(t.last[msg]) < repeatAfter {
		level = hclog.Debug
	} else {
		if len(t.last) > 256 {
			clear(t.last)
		}
		t.last[msg] = time.Now()
	}
	t.mu.Unlock()
	t.Log(level, msg, args...)
}

func (t *throttle) Warn(msg string, args ...any)  { t.log(hclog.Warn, msg, args) }
func (t *throttle) Error(msg string, args ...any) { t.log(hclog.Error, msg, args) }

// libraryLog is the logger for Raft or memberlist. They narrate every step and
// retry, and the node reports what matters of that in its own words.
func (n *Node) libraryLog(name string) hclog.Logger {
	return libraryLogger{newThrottle(n.log.Named(name)), n}
}

type libraryLogger struct {
	*throttle
	node *Node
}

func (l libraryLogger) With(args ...any) hclog.Logger {
	return libraryLogger{newThrottle(l.Logger.With(args...)), l.node}
}

func (l libraryLogger) Info(msg string, args ...any) { l.Debug(msg, args...) }
func (l libraryLogger) Warn(msg string, args ...any) { l.Debug(msg, args...) }

func (l libraryLogger) Error(msg string, args ...any) {
	// A stopping node closes connections under them.
	if l.node.ctx.Err() != nil || slices.ContainsFunc(routineErrors, func(start string) bool { return strings.HasPrefix(msg, start) }) {
		l.Debug(msg, args...)
	} else {
		l.throttle.Error(msg, args...)
	}
}

// routineErrors are what Raft says when a peer is away or leadership moves.
var routineErrors = []string{
	"failed to heartbeat to", "failed to appendEntries to", "failed to make requestVote RPC", "failed to decode incoming command",
	"failed to flush response", "peer has newer term",
	"failed to get log", // so it sends a snapshot
}

func (l libraryLogger) StandardLogger(*hclog.StandardLoggerOptions) *log.Logger {
	return l.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug})
}

// leaderlessPatience is how long an election may take before it is news.
const leaderlessPatience = 5 * time.Second

// narrator logs each change in the cluster's health once.
type narrator struct {
	node     *Node
	alive    map[raft.ServerID]bool   // for the members that have been seen
	versions map[raft.ServerID]string // as last logged
	led      time.Time                // when there last was a leader
	warned   bool                     // that there is none
}

func (t *narrator) look() {
	n := t.node
	gossiped, alive := n.gossip.members(), make(map[raft.ServerID]bool)
	for _, s := range n.servers() {
		_, is := gossiped[s.ID]
		was, seen := t.alive[s.ID]
		switch {
		case was && !is:
			n.log.Warn("a member is down", "node", nameOf(s.ID))
		case seen && !was && is:
			n.log.Info("a member is back", "node", nameOf(s.ID))
		}
		if is || seen {
			alive[s.ID] = is
		}
	}
	t.alive = alive
	t.noteVersions(gossiped)

	r := n.currentReign()
	if _, member := n.member(n.id); r.leader != "" || !member || n.removed() || t.led.IsZero() {
		t.led, t.warned = time.Now(), false
	} else if !t.warned && time.Since(t.led) > leaderlessPatience {
		t.warned = true
		n.log.Warn(`there is no leader; start more voters, or if most are lost for good see "quorlock recover"`, "voters", len(n.voters()))
	}
}

// noteVersions logs the members that run another version than this node's, and each change of that.
func (t *narrator) noteVersions(gossiped map[raft.ServerID]peer) {
	n, versions := t.node, make(map[raft.ServerID]string)
	for _, s := range n.servers() {
		was := cmp.Or(t.versions[s.ID], n.cfg.Version)
		versions[s.ID] = was
		if _, alive := gossiped[s.ID]; !alive {
			continue
		}
		p, _ := n.directory.lookup(s.ID)
		versions[s.ID] = cmp.Or(p.Version, "unknown")
		if versions[s.ID] != was {
			n.log.Info("a member's version", "node", nameOf(s.ID), "version", versions[s.ID], "own", n.cfg.Version)
		}
	}
	t.versions = versions
}
