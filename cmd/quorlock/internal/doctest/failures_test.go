package doctest

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/cli"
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
	examples := cli.Examples()
	for _, path := range append(paths, checkout+"README.md") {
		for _, b := range parsePage(readText(t, path)).blocks {
			examples += b.body
		}
	}
	require.Regexp(t, mustSucceed, examples)
	for line := range strings.Lines(examples) {
		assert.NotRegexp(t, hidesStatus, line)
		if mustSucceed.MatchString(line) {
			assert.Regexp(t, `\|\| exit|&&`, line)
		}
	}
}
