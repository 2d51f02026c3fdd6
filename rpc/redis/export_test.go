package redis

import (
	"maps"
	"slices"
)

// KeyCommands returns every command that takes keys.
func KeyCommands() []string { return slices.Collect(maps.Keys(keyCommands)) }
