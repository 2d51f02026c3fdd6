package cluster

import (
	"runtime/debug"
	"slices"

	"github.com/hashicorp/raft"
)

// featureLevel says which additions to the log a node understands. A leader
// writes one only while every member's level covers it. The first release
// gives no level, and so has level zero.
type featureLevel int

const (
	// levelSharedLabels stores the label of a claim on several names once.
	levelSharedLabels featureLevel = 1

	ownLevel = levelSharedLabels
)

// maxVersion bounds a version, which must fit into gossip beside the addresses.
const maxVersion = 48

// understood reports whether every member has the level, as far as this node has heard.
func (n *Node) understood(level featureLevel) bool {
	return !slices.ContainsFunc(n.servers(), func(s raft.Server) bool {
		p, _ := n.directory.lookup(s.ID)
		return s.ID != n.id && p.Level < level
	})
}

// moduleVersion returns the version of this module in the running program.
func moduleVersion() string {
	const path = "github.com/quorlock/quorlock"
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append(info.Deps, &info.Main) {
			if module.Path == path && module.Version != "" && module.Version != "(devel)" {
				return module.Version
			}
		}
	}
	return "devel"
}
