// Command quorlock runs the nodes of a lock cluster, and is a client of one.
// Its commands and their flags are in internal/cli.
package main

import (
	"os"
	"runtime/debug"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/cli"
)

func main() { os.Exit(cli.Main(buildVersion(), os.Args[1:])) }

// version is set by the linker in a release.
var version string

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
