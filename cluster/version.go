package cluster

import (
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// maxVersion bounds a version, which must fit into gossip beside the addresses.
const maxVersion = 48

// understood reports whether every member has the level, as far as this node has heard.
func (n *Node) understood(level identity.Level) bool {
	return n.book.Understand(n.otherMembers(), level)
}

func (n *Node) otherMembers() []identity.ID {
	return slices.DeleteFunc(n.raft.Members().IDs(), func(id identity.ID) bool { return id == n.id })
}

// CheckTransactions returns an error while a member is known to be too old to run
// [locks.OpTransact]. As a leader it would keep the holds that transactions have
// made, but nobody could extend or release them. That is safe, so a member that has
// been down since before this node joined is no reason to refuse.
func (n *Node) CheckTransactions() error {
	if old := n.book.Lacking(n.otherMembers(), identity.LevelTransactions); len(old) > 0 {
		return fmt.Errorf("node %s runs an older version; upgrade every member first", identity.Name(old[0]))
	}
	return nil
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
