package gateway

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
)

// ErrOutOfScope refuses a name that a caller's credential does not cover.
var ErrOutOfScope = errors.New("the name is outside this credential's prefixes")

// Rights is what a caller's credential allows.
//
// The leader's table enforces prefixes for a session's own requests. It cannot
// for front ends, which share a session that has the node's authority, nor for
// reads, which any node answers. Those have the methods below, and nothing else
// can see the prefixes.
type Rights struct {
	Name  string // for logs; never a secret
	Admin bool
	scope locks.Scope
}

// RightsOf returns the rights of an authenticated caller.
func RightsOf(who auth.Identity) Rights {
	return Rights{Name: who.Name, Admin: who.Role == auth.Admin || who.Role == auth.Node, scope: who.Prefixes}
}

// Allows reports whether the caller may use a name, and so every name that begins with it.
func (r Rights) Allows(name string) bool { return r.scope.Allows(name) }

// AllowsPattern reports whether the caller may hear every channel that a pattern of signals matches.
func (r Rights) AllowsPattern(pattern string) bool {
	if i := strings.IndexAny(pattern, "*>"); i >= 0 {
		pattern = pattern[:i]
	}
	return r.Allows(pattern)
}

// Narrow returns sorted prefixes, none within another, that cover exactly the
// allowed names that begin with prefix. A listing reads only those.
func (r Rights) Narrow(prefix string) (starts []string) {
	if r.Allows(prefix) {
		return []string{prefix}
	}
	for _, allowed := range slices.Sorted(slices.Values(r.scope)) {
		covered := len(starts) > 0 && strings.HasPrefix(allowed, starts[len(starts)-1])
		if strings.HasPrefix(allowed, prefix) && !covered {
			starts = append(starts, allowed)
		}
	}
	return starts
}

// ScopeKey is equal for callers that have the same list of prefixes.
func (r Rights) ScopeKey() string { return fmt.Sprintf("%#v", r.scope) }
