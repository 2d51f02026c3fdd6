package proc

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestATreeIncludesGroupsThatLeftItsLeaders(t *testing.T) {
	// With job control on, bash puts cat in a group of its own. Both end with the pipe at the latest.
	cmd := exec.Command("bash", "-c", "set -m; cat <&0 >/dev/null & echo $!; wait")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	input, feed, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = errors.Join(input.Close(), feed.Close()) })
	cmd.Stdin = input
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	var cat int
	_, err = fmt.Fscan(out, &cat)
	require.NoError(t, err)

	tree := Tree{Leader: cmd.Process.Pid, Parent: os.Getpid()}
	require.Equal(t, []int{cat}, tree.escapedGroups())
	tree.SignalGroup(syscall.SIGKILL)
	require.Error(t, cmd.Wait())
	require.False(t, tree.Gone(), "cat still runs")
	tree.Kill()
	testkit.Eventually(t, "cat is gone too", tree.Gone)
}
