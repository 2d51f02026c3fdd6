package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/devcluster"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestDevOutlivesANodeAndStopsTheRest(t *testing.T) {
	t.Parallel()
	host, port := testkit.FreePorts(t, devcluster.Nodes*devcluster.Stride)
	listen, scratch := fmt.Sprintf("%s:%d", host, port), t.TempDir()
	cmd := harness.Command("quorlock", "dev", "--listen", listen)
	cmd.Env = append(cmd.Env, "TMPDIR="+scratch, "QUORLOCK_LOG_LEVEL=meant for another node")
	dev := harness.Start(t, cmd)
	dev.AwaitOutput(t, "Ctrl-C")
	pids := map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^(n\d) +(\d+) `).FindAllStringSubmatch(dev.Output(), -1) {
		pids[row[1]], _ = strconv.Atoi(row[2])
	}
	require.Len(t, pids, devcluster.Nodes)
	servers := "--servers=" + regexp.MustCompile(`QUORLOCK_SERVERS=(.*)`).FindStringSubmatch(dev.Output())[1]
	type shownStatus struct {
		Leader string
		Nodes  []struct{ ID, State string }
	}
	awaitServing := func(n int) (status shownStatus) {
		testkit.Eventually(t, fmt.Sprint(n, " nodes serve"), func() bool {
			o, serving := harness.Run(t, "status", servers, "--json"), 0
			status = parseJSON[shownStatus](t, o.Stdout)
			require.Equal(t, status.Leader != "", o.Status == 0, "%v", o)
			for _, node := range status.Nodes {
				if node.State == "serving" {
					serving++
				}
			}
			return serving == n && len(status.Nodes) == devcluster.Nodes
		})
		return status
	}

	second := harness.Run(t, "dev", "--listen", listen)
	require.Equal(t, 1, second.Status)
	require.Contains(t, second.Stderr, "address already in use")

	first := awaitServing(3).Leader
	require.NoError(t, syscall.Kill(pids[first], syscall.SIGKILL))
	dev.AwaitOutput(t, first+" is down")
	next := awaitServing(2).Leader
	require.NotEqual(t, first, next)
	require.Equal(t, harness.Outcome{Stdout: "ok\n"},
		harness.Run(t, "run", servers, "--connect-timeout", "30", "x", "--", "echo", "ok"))

	require.NoError(t, syscall.Kill(pids[next], syscall.SIGKILL))
	dev.AwaitOutput(t, next+" is down")
	o := harness.Run(t, "status", servers)
	require.Equal(t, exit.Unavailable, o.Status, "%v", o)
	require.Contains(t, o.Stderr, "no leader: reached 1 of 3 nodes")
	dev.Signal(t, syscall.SIGUSR1)
	awaitServing(3)

	dev.Signal(t, syscall.SIGINT)
	require.Zero(t, dev.Wait(t).Status)
	require.Equal(t, exit.Unavailable, harness.Run(t, "validate", servers, "x", "1").Status, "a node is still there")
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	require.Empty(t, left)
}
