package cluster

import (
	"runtime/debug"
	"slices"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// maxVersion bounds a version, which must fit into gossip beside the addresses.
const maxVersion = 48

// understood reports whether every member has the level, as far as this node has heard.
func (n *Node) understood(level identity.Level) bool {
	others := slices.DeleteFunc(n.raft.Members().IDs(), func(id identity.ID) bool { return id == n.id })
	return n.book.Understand(others, level)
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
