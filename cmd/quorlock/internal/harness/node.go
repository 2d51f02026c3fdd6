package harness

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// Node is one "quorlock server". Its fields may change between starts.
type Node struct {
	*Process // the latest; nil before the first start

	ID, DataDir                       string
	ClientAddr, ClusterAddr, HTTPAddr string
	Join                              []string
	Expect                            int
	Flags                             []string // after the others, so they win

	Cluster *Cluster
	frozen  bool
	earlier string // the logs of earlier processes
}

// Args returns the node's command line, without the program.
func (n *Node) Args() []string {
	args := []string{
		"server", "--id", n.ID, "--data-dir", n.DataDir,
		"--listen", n.ClientAddr, "--cluster-listen", n.ClusterAddr, "--http", n.HTTPAddr,
	}
	if len(n.Join) > 0 {
		args = append(args, "--join", strings.Join(n.Join, ","))
	}
	if n.Expect > 0 {
		args = append(args, "--expect", strconv.Itoa(n.Expect))
	}
	return append(args, n.Flags...)
}

// Start starts the node without waiting for it, killing it first if it runs.
func (n *Node) Start() {
	n.Cluster.t.Helper()
	if n.Process != nil {
		n.Kill()
		n.earlier = n.Logs()
	}
	n.Process, n.frozen = Launch(n.Cluster.t, Command("quorlock", n.Args()...)), false
}

func (n *Node) up() bool { return n.Process != nil && n.Running() }

// Stop ends the node as an operator would, with SIGTERM.
func (n *Node) Stop() Outcome {
	n.Cluster.t.Helper()
	n.Signal(n.Cluster.t, syscall.SIGTERM)
	return n.Wait(n.Cluster.t)
}

func (n *Node) Freeze() {
	n.Signal(n.Cluster.t, syscall.SIGSTOP)
	n.frozen = true
}

func (n *Node) Thaw() {
	n.Signal(n.Cluster.t, syscall.SIGCONT)
	n.frozen = false
}

// Logs returns what all of the node's processes have printed.
func (n *Node) Logs() string {
	if n.Process == nil {
		return ""
	}
	return n.earlier + n.Output()
}

// leaderID returns whom the node follows, or "" if it cannot answer an exact read.
func (n *Node) leaderID() string {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	cfg := n.Cluster.config()
	cfg.Servers, cfg.ReadFrom, cfg.Lazy = []string{n.ClientAddr}, n.ClientAddr, true
	cl, err := client.Dial(ctx, cfg)
	if err != nil {
		return ""
	}
	defer func() { _ = cl.Close() }()
	if _, err := cl.Inspect(ctx, "probe"); err != nil {
		return ""
	}
	status, _ := cl.Status(ctx) // no leader, if it fails
	return status.Leader
}

// OwnStatus returns what a node says of itself, or nothing if it does not answer.
func (n *Node) OwnStatus() client.Status {
	cfg := n.Cluster.config()
	cfg.Servers, cfg.ReadFrom, cfg.Lazy = nil, n.ClientAddr, true
	cl, err := client.Dial(context.Background(), cfg)
	require.NoError(n.Cluster.t, err)
	defer func() { _ = cl.Close() }()
	status, _ := cl.Status(context.Background())
	return status
}

// AwaitMembers waits until a node lists these members. A "?" marks a non-voter.
func (n *Node) AwaitMembers(want string) {
	n.Cluster.t.Helper()
	testkit.Eventually(n.Cluster.t, fmt.Sprintf("%s has the members %s", n.ID, want), func() bool {
		return n.MemberList() == want
	})
}

func (n *Node) MemberList() string {
	var ids []string
	for _, m := range n.OwnStatus().Members {
		ids = append(ids, m.ID)
		if !m.Voter {
			ids[len(ids)-1] += "?"
		}
	}
	return strings.Join(ids, " ")
}

func (n *Node) WipeFolder() {
	n.Kill()
	require.NoError(n.Cluster.t, os.RemoveAll(n.DataDir))
}
