package e2e

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

const ctrlC, ctrlD, ctrlZ = "\x03", "\x04", "\x1a"

// testShell is an interactive bash on a terminal.
type testShell struct {
	t        *testing.T
	keyboard *os.File
	screen   harness.Buffer
	seen     int
}

func startShell(t *testing.T, c *harness.Cluster) *testShell {
	keyboard, tty, err := pty.Open()
	require.NoError(t, err)
	cmd := c.Command("bash", "--norc", "--noprofile", "--noediting", "-i")
	cmd.Env = append(cmd.Env, "PS1=prompt> ", "HISTFILE=/dev/null", "LC_ALL=C")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = tty, tty, tty
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	harness.Start(t, cmd)
	require.NoError(t, tty.Close())
	t.Cleanup(func() { _ = keyboard.Close() })
	s := &testShell{t: t, keyboard: keyboard}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the screen:\n%s", s.screen.String())
		}
	})
	go func() { _, _ = io.Copy(&s.screen, keyboard) }()
	s.press("", "prompt> ")
	return s
}

// press types keys, and waits for each text to appear in turn.
func (s *testShell) press(keys string, texts ...string) {
	s.t.Helper()
	_, err := s.keyboard.WriteString(keys)
	require.NoError(s.t, err)
	for _, text := range texts {
		testkit.Eventually(s.t, fmt.Sprintf("%q appears after typing %q", text, keys), func() bool {
			return strings.Contains(s.screen.String()[s.seen:], text)
		})
		s.seen += strings.Index(s.screen.String()[s.seen:], text) + len(text)
	}
}

func TestRunAtATerminal(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	test := parallelCases(t)

	test("a job keeps its lock through Ctrl-Z", func(t *testing.T) {
		s := startShell(t, c)
		s.press("quorlock run --ttl 3 suspended -- tr a-z A-Z\n")
		s.press("one\n", "ONE")
		s.press(ctrlZ, "Stopped", "prompt> ")
		s.press("quorlock run -w 3.5 suspended -- true; echo status $?\n", "lock is busy", "status 1")
		s.press("fg\n")
		s.press("two\n", "TWO")
		s.press(ctrlC, "prompt> ")
		s.press("echo status $?\n", "status 130")
		s.press("quorlock show suspended\n", "suspended is free")
	})

	test("Ctrl-C ends a script's loop", func(t *testing.T) {
		s := startShell(t, c)
		s.press("bash -c 'while :; do quorlock run loop -- tr a-z A-Z; done'\n")
		s.press("one\n", "ONE")
		s.press(ctrlC, "prompt> ")
		s.press("bash -c 'while :; do quorlock run loop -c \"echo be\\gun; exec sleep 600\"; done'\n", "begun")
		s.press(ctrlC, "prompt> ")
	})

	test("nested runs in a pipeline read, stop and go on", func(t *testing.T) {
		s := startShell(t, c)
		s.press("quorlock run pipe.outer -- quorlock run pipe.inner -- cat | tr a-z A-Z\n")
		s.press("one\n", "ONE")
		s.press(ctrlZ, "Stopped", "prompt> ")
		s.press("fg\n")
		s.press("two\n", "TWO")
		s.press(ctrlD, "prompt> ")
	})
}
