package doctest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

// console is a folder and an environment to type commands in.
type console struct {
	*testing.T
	dir string
	env []string
}

func (s console) start(script string) *harness.Process {
	cmd := harness.Command("bash", "-euxo", "pipefail", "-c",
		strings.Replace(script, "quorlock server", "exec quorlock server", 1))
	cmd.Dir, cmd.Env = s.dir, append(cmd.Env, s.env...)
	return harness.Start(s, cmd)
}

func (s console) run(script string) string {
	s.Helper()
	o := s.start(script).Wait(s)
	require.Zero(s, o.Status, "%v", o)
	return o.Stdout
}

func (s console) await(script string) {
	s.Helper()
	testkit.Eventually(s, script, func() bool { return s.start(script).Wait(s).Status == 0 })
}

func (s console) write(file, text string) {
	s.Helper()
	require.NoError(s, os.WriteFile(filepath.Join(s.dir, file), []byte(text), 0o600))
}
