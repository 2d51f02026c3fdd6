package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDevOutlivesANodeAndStopsTheRest(t *testing.T) {
	t.Parallel()
	host, port := freePorts(t, devNodes*devStride)
	listen, scratch := fmt.Sprintf("%s:%d", host, port), t.TempDir()
	cmd := childCommand("quorlock", "dev", "--listen", listen)
	cmd.Env = append(cmd.Env, "TMPDIR="+scratch, "QUORLOCK_LOG_LEVEL=meant for another node")
	dev := startProcess(t, cmd)
	dev.awaitOutput(t, "Ctrl-C")
	pids := map[string]int{}
	for _, row := range regexp.MustCompile(`(?m)^(n\d) +(\d+) `).FindAllStringSubmatch(dev.output(), -1) {
		pids[row[1]], _ = strconv.Atoi(row[2])
	}
	require.Len(t, pids, devNodes)
	servers := "--servers=" + regexp.MustCompile(`QUORLOCK_SERVERS=(.*)`).FindStringSubmatch(dev.output())[1]
	type shownStatus struct {
		Leader string
		Nodes  []struct{ ID, State string }
	}
	awaitServing := func(n int) (status shownStatus) {
		awaitThat(t, fmt.Sprint(n, " nodes serve"), func() bool {
			o, serving := runQuorlock(t, "status", servers, "--json"), 0
			status = parseJSON[shownStatus](t, o.stdout)
			require.Equal(t, status.Leader != "", o.status == 0, "%v", o)
			for _, node := range status.Nodes {
				if node.State == "serving" {
					serving++
				}
			}
			return serving == n && len(status.Nodes) == devNodes
		})
		return status
	}

	second := runQuorlock(t, "dev", "--listen", listen)
	require.Equal(t, 1, second.status)
	require.Contains(t, second.stderr, "address already in use")

	first := awaitServing(3).Leader
	require.NoError(t, syscall.Kill(pids[first], syscall.SIGKILL))
	dev.awaitOutput(t, first+" is down")
	next := awaitServing(2).Leader
	require.NotEqual(t, first, next)
	require.Equal(t, outcome{"ok\n", "", 0}, runQuorlock(t, "run", servers, "--connect-timeout", "30", "x", "--", "echo", "ok"))

	require.NoError(t, syscall.Kill(pids[next], syscall.SIGKILL))
	dev.awaitOutput(t, next+" is down")
	o := runQuorlock(t, "status", servers)
	require.Equal(t, exitUnavailable, o.status, "%v", o)
	require.Contains(t, o.stderr, "no leader: reached 1 of 3 nodes")
	dev.signal(t, syscall.SIGUSR1)
	awaitServing(3)

	dev.signal(t, syscall.SIGINT)
	require.Zero(t, dev.wait(t).status)
	require.Equal(t, exitUnavailable, runQuorlock(t, "validate", servers, "x", "1").status, "a node is still there")
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	require.Empty(t, left)
}
