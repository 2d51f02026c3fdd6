package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestRunTakesFlocksForms(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	test := parallelCases(t)

	test("a shell is not locked", func(t *testing.T) {
		startJob(t, c, "-n", "first", "sh")
		require.Equal(t, harness.Outcome{Stdout: "ran\n"}, c.Run(t, "run", "-n", "second", "sh", "-c", "echo ran"))
		require.Equal(t, exit.No, c.Run(t, "run", "-n", "first", "sh", "-c", "echo ran").Status)
	})

	test("its other flags", func(t *testing.T) {
		startJob(t, c, "-s", "read")
		for _, flags := range []string{"--timeout .01", "--nb", "--nonblocking", "-en", "-F --timeout=0"} {
			require.Equal(t, harness.Outcome{Status: 1},
				c.Run(t, strings.Fields("run "+flags+" read echo ran")...), flags)
		}
		require.Contains(t, c.Must(t, "run", "-V"), "version")
		for _, flag := range []string{"-u", "-n"} {
			o := c.Run(t, "run", flag, "9")
			require.Equal(t, exit.Trouble, o.Status)
			require.Contains(t, o.Stderr, "quorlock acquire")
		}
	})

	test("a script that locks itself", func(t *testing.T) {
		script := filepath.Join(t.TempDir(), "script")
		text := `[ "$LOCKED" = "$0" ] || exec env LOCKED="$0" quorlock run -en "$0" "$0" "$@"` + "\n" +
			`echo "$@"; quorlock show "$0" >&2`
		require.NoError(t, os.WriteFile(script, []byte(text), 0o700))
		o := harness.Start(t, c.Command("sh", script, "-c", "x", "-v")).Wait(t)
		require.Zero(t, o.Status, "%v", o)
		require.Equal(t, "-c x -v\n", o.Stdout)
	})

	test("no PATH", func(t *testing.T) {
		o := harness.Start(t, c.Command("sh", "-c",
			`q=$(command -v quorlock); unset PATH; "$q" run bare echo ran`)).Wait(t)
		require.Equal(t, harness.Outcome{Stdout: "ran\n"}, o)
	})

	test("a program among the names is pointed out", func(t *testing.T) {
		o := c.Run(t, "run", "job", "env", "--", "true")
		require.Zero(t, o.Status)
		require.Contains(t, o.Stderr, `"env" is taken as a name`)
		require.Equal(t, harness.Outcome{}, c.Run(t, "run", "env", "job", "--", "true"))
	})
}
