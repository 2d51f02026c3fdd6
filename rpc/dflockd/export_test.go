package dflockd

import (
	"maps"
	"slices"
)

// Commands returns every command that follows the login.
func Commands() []string { return slices.Collect(maps.Keys(commands)) }
