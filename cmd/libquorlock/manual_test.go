//go:build linux && cgo

package main

// These tests run the programs of docs/c.md. deploy/test-dist.sh runs them
// again, against the installed package and nodes that are processes.

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/clustertest"
)

// block returns the page's first block with some text in it.
func block(t *testing.T, text string) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/c.md")
	require.NoError(t, err)
	for i, part := range strings.Split(string(page), "\n```") {
		if _, body, _ := strings.Cut(part, "\n"); i%2 == 1 && strings.Contains(body, text) {
			return body + "\n"
		}
	}
	t.Fatalf("the page has no block with %q", text)
	return ""
}

// pointedAt replaces the address of "quorlock dev" with that of a follower.
func pointedAt(t *testing.T, cl *clustertest.Cluster, text string) string {
	t.Helper()
	require.Contains(t, text, "127.0.0.1:21616")
	return strings.ReplaceAll(text, "127.0.0.1:21616", cl.Addrs()[(cl.Leader(t)+1)%3])
}

func TestTheManualsThreadsTakeTurnsThroughALeaderKill(t *testing.T) {
	t.Parallel()
	needLibrary(t, "cc")
	cl, dir := clustertest.Start(t), t.TempDir()
	writeFile(t, dir, "turns.c", block(t, "int main("))
	cmd := shell(t, strings.Replace(pointedAt(t, cl, block(t, "pkg-config --cflags")), "./turns", "exec ./turns", 1))
	cmd.Dir = dir
	p := start(t, cmd)

	var highest uint64
	// awaitTurns reads until each thread has had that many, which must not overlap.
	awaitTurns := func(each int) {
		for turns, done := make(map[int]int), 0; done < 4; {
			var thread int
			var token uint64
			_, err := fmt.Sscanf(p.receive(t), "thread %d begins with token %d", &thread, &token)
			require.NoError(t, err)
			require.Greater(t, token, highest)
			require.Equal(t, fmt.Sprintf("thread %d ends", thread), p.receive(t))
			highest = token
			if turns[thread]++; turns[thread] == each {
				done++
			}
		}
	}
	awaitTurns(2)
	cl.KillLeader(t)
	cl.Leader(t)
	// The pipe may still have turns from before the kill.
	after, err := cl.Client(t).Lock(t.Context(), "after")
	require.NoError(t, err)
	for highest < after.Token() {
		awaitTurns(1)
	}
	awaitTurns(2)
	require.NoError(t, p.Process.Signal(syscall.SIGINT))
	p.requireSuccess(t)
	require.Empty(t, p.stderr.String())
}

func TestTheManualsPythonLocks(t *testing.T) {
	t.Parallel()
	needLibrary(t, "python3")
	program := pointedAt(t, clustertest.Start(t), block(t, "import ctypes"))
	require.Regexp(t, `^my token is [1-9]\d*\n$`, output(t, shell(t, `exec python3 -c "$1"`, program)))
}
