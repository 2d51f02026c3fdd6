package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// console is a folder and an environment to type commands in.
type console struct {
	*testing.T
	dir string
	env []string
}

func (s console) start(script string) *process {
	cmd := childCommand("bash", "-euxo", "pipefail", "-c", strings.Replace(script, "quorlock server", "exec quorlock server", 1))
	cmd.Dir, cmd.Env = s.dir, append(cmd.Env, s.env...)
	return startProcess(s, cmd)
}

func (s console) run(script string) string {
	s.Helper()
	o := s.start(script).wait(s)
	require.Zero(s, o.status, "%v", o)
	return o.stdout
}

func (s console) await(script string) {
	s.Helper()
	awaitThat(s, script, func() bool { return s.start(script).wait(s).status == 0 })
}

func (s console) write(file, text string) {
	s.Helper()
	require.NoError(s, os.WriteFile(filepath.Join(s.dir, file), []byte(text), 0o600))
}
