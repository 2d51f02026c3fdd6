package main

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	hidesStatus = regexp.MustCompile(`\b(export|local|declare|readonly) +\w+="?\$\(`)
	mustSucceed = regexp.MustCompile(`="?\$\(quorlock |/v1/locks/acquire .* -o `)
)

// People paste examples into scripts that have no "set -e".
func TestNoExampleCarriesOnWithoutItsLock(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(checkout + "docs/*.md")
	require.NoError(t, err)
	var examples string
	for _, path := range append(paths, checkout+"README.md") {
		for _, b := range parsePage(readText(t, path)).blocks {
			examples += b.body
		}
	}
	eachCommand(rootCommand(), func(cmd *cobra.Command) { examples += cmd.Example + "\n" })
	require.Regexp(t, mustSucceed, examples)
	for line := range strings.Lines(examples) {
		assert.NotRegexp(t, hidesStatus, line)
		if mustSucceed.MatchString(line) {
			assert.Regexp(t, `\|\| exit|&&`, line)
		}
	}
}
