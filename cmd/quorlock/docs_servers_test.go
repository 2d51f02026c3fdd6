package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// These pages start their own servers, so their blocks are run one by one.

// pageBlocks returns a function that finds the page's block with some text in
// it. The test fails if it leaves a block out.
func pageBlocks(t *testing.T, page string, swaps ...string) (find func(text string) string) {
	text, err := os.ReadFile("../../docs/" + page)
	require.NoError(t, err)
	blocks, used := shellBlock.FindAllStringSubmatch(string(text), -1), make(map[int]bool)
	t.Cleanup(func() {
		require.True(t, t.Failed() || len(used) == len(blocks), "%s has a block that is not run", page)
	})
	return func(text string) string {
		for i, block := range blocks {
			if strings.Contains(block[2], text) {
				used[i] = true
				return strings.NewReplacer(swaps...).Replace(block[2])
			}
		}
		t.Fatalf("%s has no block with %q", page, text)
		return ""
	}
}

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

func stopServers(t *testing.T, servers ...*process) {
	for _, p := range servers {
		p.signal(t, syscall.SIGTERM)
		require.Zero(t, p.wait(t).status)
	}
}

func TestTheOperationsPageWorks(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs a network of loopback addresses")
	}
	t.Parallel()
	free, _ := freePorts(t, 1)
	network := free[:strings.LastIndex(free, ".")+1]
	block, admin := pageBlocks(t, "operations.md", "10.0.0.", network), console{T: t, dir: t.TempDir()}
	admin.run(block("tokens add"))
	hosts := make([]console, 5)
	for n := range hosts {
		hosts[n] = console{t, t.TempDir(), []string{fmt.Sprint("N=", n), fmt.Sprintf("QUORLOCK_HTTP=%s%d:21618", network, n)}}
		hosts[n].run("cp " + admin.dir + "/tokens .")
	}
	var servers []*process
	for _, host := range hosts[1:4] {
		servers = append(servers, host.start(block("--expect 3")))
	}
	for _, host := range hosts[1:4] {
		host.await(block("quorlock health"))
	}
	login := block("export QUORLOCK_SERVERS")
	require.Contains(t, admin.run(login), "leader")
	servers = append(servers, hosts[4].start(block("--cluster-listen 10.0.0.$N:21617 --join")))
	admin.await(login + "quorlock members | grep 'n4 *voter'")

	cfg := client.Config{Servers: []string{network + "1"}}
	cfg.Auth.TokenFile = admin.dir + "/admin.token"
	holder, err := client.Dial(t.Context(), cfg)
	require.NoError(t, err)
	hold := mustTake(t, holder, "jobs.backup")
	admin.run(login + strings.Replace(block("quorlock break"), "end-session 17", fmt.Sprint("end-session ", holder.Session()), 1))
	awaitThat(t, "the holder is told", func() bool { return hold.Err() != nil })
	require.NoError(t, holder.Close())

	admin.run(login + "quorlock counter create stock 7\n" + block("quorlock backup"))
	stopServers(t, servers...)
	hosts[3].run(block("recover --data-dir quorlock-data --dry-run") + block("recover --data-dir quorlock-data\n"))
	hosts[1].run("rm -r quorlock-data; cp " + admin.dir + "/locks.backup .\n" + block("--id n$N --data-dir quorlock-data\n"))
	for _, n := range []int{3, 1} { // each is now a cluster of its own, which is holding off
		server := hosts[n].start(block("--expect 3"))
		admin.await(fmt.Sprintf("quorlock members --token-file admin.token --servers %s%d | grep 'n%[2]d *leader'", network, n))
		stopServers(t, server)
	}
}

func TestTheSecurityPageWorks(t *testing.T) {
	t.Parallel()
	needProgram(t, "curl")
	var addrs []string // on the one loopback host that the page's certificate names
	for len(addrs) < 3 {
		_, port := freePorts(t, 1)
		if addr := fmt.Sprint("127.0.0.1:", port); addrIsFree(addr) {
			addrs = append(addrs, addr)
		}
	}
	block := pageBlocks(t, "security.md", "127.0.0.1:21618", addrs[2], "curl ", "curl --fail ")
	sh := console{t, t.TempDir(), []string{
		"QUORLOCK_LISTEN=" + addrs[0], "QUORLOCK_SERVERS=" + addrs[0], "QUORLOCK_CLUSTER_LISTEN=" + addrs[1], "QUORLOCK_HTTP=" + addrs[2],
	}}
	var server *process
	for line := range strings.Lines(block("tokens add nodes") + block("tokens add ada") + block("certs init") + block("curl")) {
		switch {
		case strings.HasPrefix(line, "quorlock server"):
			if server != nil {
				stopServers(t, server)
			}
			server = sh.start(line)
			sh.await("quorlock health")
		case strings.HasPrefix(line, "quorlock run"):
			sh.await(line) // once the node has read the new token
		default:
			sh.run(line)
		}
	}
}
