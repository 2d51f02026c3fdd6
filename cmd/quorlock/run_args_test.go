package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
		assert.Equal(t, want, withRunSeparator(rootCommand(), given))
	}
}

func TestRunTakesFlocksForms(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	test := parallelCases(t)

	test("a shell is not locked", func(t *testing.T) {
		startJob(t, c, "-n", "first", "sh")
		require.Equal(t, outcome{"ran\n", "", 0}, c.run(t, "run", "-n", "second", "sh", "-c", "echo ran"))
		require.Equal(t, exitNo, c.run(t, "run", "-n", "first", "sh", "-c", "echo ran").status)
	})

	test("its other flags", func(t *testing.T) {
		startJob(t, c, "-s", "read")
		for _, flags := range []string{"--timeout .01", "--nb", "--nonblocking", "-en", "-F --timeout=0"} {
			require.Equal(t, outcome{"", "", 1}, c.run(t, strings.Fields("run "+flags+" read echo ran")...), flags)
		}
		require.Contains(t, c.must(t, "run", "-V"), "version")
		for _, flag := range []string{"-u", "-n"} {
			o := c.run(t, "run", flag, "9")
			require.Equal(t, exitTrouble, o.status)
			require.Contains(t, o.stderr, "quorlock acquire")
		}
	})

	test("a script that locks itself", func(t *testing.T) {
		script := filepath.Join(t.TempDir(), "script")
		text := `[ "$LOCKED" = "$0" ] || exec env LOCKED="$0" quorlock run -en "$0" "$0" "$@"` + "\n" + `echo "$@"; quorlock show "$0" >&2`
		require.NoError(t, os.WriteFile(script, []byte(text), 0o700))
		o := startProcess(t, c.command("sh", script, "-c", "x", "-v")).wait(t)
		require.Zero(t, o.status, "%v", o)
		require.Equal(t, "-c x -v\n", o.stdout)
	})

	test("no PATH", func(t *testing.T) {
		o := startProcess(t, c.command("sh", "-c", `q=$(command -v quorlock); unset PATH; "$q" run bare echo ran`)).wait(t)
		require.Equal(t, outcome{"ran\n", "", 0}, o)
	})

	test("a program among the names is pointed out", func(t *testing.T) {
		o := c.run(t, "run", "job", "env", "--", "true")
		require.Zero(t, o.status)
		require.Contains(t, o.stderr, `"env" is taken as a name`)
		require.Equal(t, outcome{}, c.run(t, "run", "env", "job", "--", "true"))
	})
}
