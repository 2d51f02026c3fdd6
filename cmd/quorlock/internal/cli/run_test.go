package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestRunTellsNamesFromTheCommand(t *testing.T) {
	t.Parallel()
	// A bar stands where the "--" belongs. A line with none is already in run's own form.
	for _, line := range []string{
		"job | true",
		"-n -w 5 job | no-such-command -x --ttl 1",
		"job -n | echo hello",
		"job | echo --help",
		"job | rm -rf -- folder",
		"run | echo run",
		"-n job | bash -c script",
		"job | /bin/sh -ec script zero one",
		"job | bash -lc script",
		"job | sh -c script -- one",
		"job | nice env A=1 bash -c script",
		"job | python3.12 -c script",
		"job | /bin/cat -c file",

		"job",
		"job --help",
		"job -- bash -c script",
		"job -c script",
		"a b -c script",
		"a test -n -c script",
		"-c script a bash",
		"a -c script bash",
		"a b -n -- true",
		"a bash -- true",
		"a b --",
		"a b --misspelt -- true",
		"--auto-key p. make all",
	} {
		given := strings.Fields("run " + strings.Replace(line, "| ", "", 1))
		want := strings.Fields("run " + strings.Replace(line, "|", "--", 1))
		assert.Equal(t, want, withRunSeparator(rootCommand(""), given))
	}
}

func TestALongCommandStillHasAKeyOfItsOwn(t *testing.T) {
	long := strings.Repeat("x", 600)
	a, b := autoKey("cron.", []string{long, "a"}), autoKey("cron.", []string{long, "b"})
	require.Len(t, a, locks.MaxName)
	require.True(t, strings.HasPrefix(a, "cron.xxx"))
	require.NotEqual(t, a, b)
}
