package memcache

import (
	"maps"
	"slices"
)

// TextCommands returns every command of the text protocol.
func TextCommands() []string { return slices.Collect(maps.Keys(textShapes)) }
