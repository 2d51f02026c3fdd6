package e2e

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// testJob is a run whose command has begun. Every process of the command has a
// FIFO open, which shows whether any is left without any guessing at pids.
type testJob struct {
	*harness.Process
	token uint64
	input io.WriteCloser
	fifo  int
}

// startJob runs a command that ends with its input.
func startJob(t *testing.T, c *harness.Cluster, args ...string) *testJob {
	t.Helper()
	return startScript(t, c, `begun; read line; exit 0`, args...)
}

// startScript runs a shell script under a lock, and waits until it calls begun.
func startScript(t *testing.T, c *harness.Cluster, script string, args ...string) *testJob {
	t.Helper()
	path := filepath.Join(t.TempDir(), "alive")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	fifo, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = syscall.Close(fifo) })
	script = fmt.Sprintf(`exec 9>'%s' 8<&0; begun() { echo "token $QUORLOCK_TOKEN."; }; %s`, path, script)
	cmd := c.Command("quorlock", append(append([]string{"run"}, args...), "-c", script)...)
	input, feed, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = feed.Close() })
	cmd.Stdin = input
	j := &testJob{Process: harness.Start(t, cmd), input: feed, fifo: fifo}
	require.NoError(t, input.Close())
	j.AwaitOutput(t, "token ")
	j.token, err = strconv.ParseUint(regexp.MustCompile(`token (\d+)\.`).FindStringSubmatch(j.Output())[1], 10, 64)
	require.NoError(t, err)
	return j
}

func (j *testJob) finish(t *testing.T) harness.Outcome {
	t.Helper()
	require.NoError(t, j.input.Close())
	return j.Wait(t)
}

func (j *testJob) gone() bool {
	n, err := syscall.Read(j.fifo, make([]byte, 1))
	return n == 0 && err == nil
}

// ignoresSIGTERM is a job that only SIGKILL ends: a shell, a child, and on Linux a
// child that has left the process group.
func ignoresSIGTERM() string {
	script := `(trap '' TERM; cat <&8) & trap 'echo got TERM' TERM; `
	if runtime.GOOS == "linux" {
		script += `bash -c 'trap "" TERM; set -m; cat <&8 & exit'; `
	}
	return script + `begun; until wait; do :; done`
}

func lockInfo(t *testing.T, c *client.Client, name string) client.LockInfo {
	t.Helper()
	info, err := c.Inspect(t.Context(), name)
	require.NoError(t, err)
	return info
}

// parallelCases runs the cases of a test that share a cluster.
func parallelCases(t *testing.T) func(name string, run func(*testing.T)) {
	return func(name string, run func(*testing.T)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t)
		})
	}
}

func TestRun(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	cl, test := c.Dial(t), parallelCases(t)

	test("passes on input, output, descriptors and status, and releases", func(t *testing.T) {
		o := harness.Start(t, c.Command("sh", "-c",
			`echo in | quorlock run plain -c 'cat; echo err >&2; echo third >&3; exit 42' 3>&1`)).Wait(t)
		require.Equal(t, harness.Outcome{Stdout: "in\nthird\n", Stderr: "err\n", Status: 42}, o)
		require.Zero(t, lockInfo(t, cl, "plain").HolderCount)
		require.Equal(t, 128+9, c.Run(t, "run", "plain", "-c", "kill -9 $$").Status)
	})

	test("tells its own failures apart", func(t *testing.T) {
		script := filepath.Join(t.TempDir(), "script")
		require.NoError(t, os.WriteFile(script, []byte("exit 5\n"), 0o600))
		require.Equal(t, exit.CannotRun, c.Run(t, "run", "fail", "--", script).Status)
		require.NoError(t, os.Chmod(script, 0o700))
		require.Equal(t, 5, c.Run(t, "run", "fail", "--", script).Status, "a script with no #! line")
		require.Equal(t, exit.NoCommand, c.Run(t, "run", "fail", "--", "no-such-command").Status)
		o := c.Run(t, "run", "--servers", testkit.FreeAddr(t), "--connect-timeout", "0.2", "fail", "--", "echo", "ran")
		require.Equal(t, exit.Unavailable, o.Status)
		require.Empty(t, o.Stdout)
	})

	test("gives up on a busy lock as flock does", func(t *testing.T) {
		startJob(t, c, "busy")
		require.Equal(t, harness.Outcome{Status: 1}, c.Run(t, "run", "-n", "busy", "--", "echo", "ran"))
		require.Equal(t, harness.Outcome{}, c.Run(t, "run", "-w", "0", "-E", "0", "busy", "--", "echo", "ran"))
		require.Equal(t, harness.Outcome{Stderr: "quorlock: lock is busy: \"busy\"\n", Status: 9},
			c.Run(t, "run", "-w", "0.1", "-E", "9", "busy.not", "busy", "--", "true"))
		require.Zero(t, lockInfo(t, cl, "busy").WaiterCount)
	})

	test("shares and counts", func(t *testing.T) {
		startJob(t, c, "-s", "read")
		c.Must(t, "run", "-sn", "read", "--", "true")
		cmd := c.Command("quorlock", "run", "-xn", "read", "--", "true")
		cmd.Env = append(cmd.Env, "QUORLOCK_SHARED=true")
		require.Equal(t, exit.No, harness.Start(t, cmd).Wait(t).Status, "a typed flag beats a variable")

		startJob(t, c, "--limit", "3", "--weight", "2", "pool")
		c.Must(t, "run", "-n", "--limit", "3", "pool", "--", "true")
		require.Equal(t, exit.No, c.Run(t, "run", "-n", "--limit", "3", "--weight", "2", "pool", "--", "true").Status)
		require.Equal(t, exit.Trouble, c.Run(t, "run", "-n", "--limit", "4", "pool", "--", "true").Status)
	})

	test("nests, and names a lock after its command", func(t *testing.T) {
		c.Must(t, "run", "outer", "-c", `outer=$QUORLOCK_TOKEN quorlock run inner -c '
			quorlock validate outer $outer && quorlock validate inner $QUORLOCK_TOKEN &&
			test $(env | grep -c ^QUORLOCK_TOKEN=) = 1'`)
		cmd := c.Command("quorlock", "run", "outer", "--", "quorlock", "run", "inner", "--", "quorlock",
			"show", "inner")
		cmd.Env = append(cmd.Env, "QUORLOCK_SHARED=true")
		require.Contains(t, harness.Start(t, cmd).Wait(t).Stdout, "exclusive",
			"the outer lock's terms reached the inner")
		require.Contains(t, c.Must(t, "run", "--auto-key", "auto.", "--", "quorlock", "ls", "auto."),
			"auto.quorlock ls auto.")
	})

	test("leaves the queue when interrupted", func(t *testing.T) {
		startJob(t, c, "queue")
		p := c.Spawn(t, "run", "--ttl", "1h", "queue", "--", "echo", "ran")
		testkit.Eventually(t, "it waits", func() bool { return lockInfo(t, cl, "queue").WaiterCount == 1 })
		p.Signal(t, syscall.SIGTERM)
		require.Equal(t, harness.Outcome{Status: 128 + 15}, p.Wait(t))
		testkit.Eventually(t, "it has left", func() bool { return lockInfo(t, cl, "queue").WaiterCount == 0 })
	})

	test("holds on while the job is stopping", func(t *testing.T) {
		j := startScript(t, c, `(trap 'echo stopping; cat <&8; exit' TERM; begun; while :; do sleep 0.05; done) & wait`,
			"slow")
		j.Signal(t, syscall.SIGTERM)
		j.AwaitOutput(t, "stopping")
		require.Equal(t, exit.No, c.Run(t, "run", "-w", "0.3", "slow", "--", "true").Status)
		require.Equal(t, 128+15, j.finish(t).Status)
		require.Zero(t, lockInfo(t, cl, "slow").HolderCount)
	})

	test("leaves background processes be with -o", func(t *testing.T) {
		j := startScript(t, c, `cat <&8 >/dev/null 2>&1 & begun`, "-o", "daemon")
		require.Zero(t, j.Wait(t).Status)
		require.Zero(t, lockInfo(t, cl, "daemon").HolderCount)
		require.False(t, j.gone())
	})

	test("stops the job when the lock is broken", func(t *testing.T) {
		j := startScript(t, c, ignoresSIGTERM(), "broken")
		c.Must(t, "break", "broken")
		require.Equal(t, exit.Lost, j.Wait(t).Status)
		require.True(t, j.gone())
	})
}

// The faults happen side by side, because each takes a lease to play out.
func TestAJobIsGoneBeforeItsLockMovesOn(t *testing.T) {
	t.Parallel()
	// The node advertises the proxy, so a client that has it learns of no way round.
	advertised := testkit.FreeAddr(t)
	c := harness.StartCluster(t, 1, "--advertise", advertised)
	proxy := newCuttableProxy(t, advertised, c.Nodes[0].ClientAddr)
	cl := c.Dial(t)

	jobs := map[string]*testJob{
		"cut off": startScript(t, c, ignoresSIGTERM(), "--ttl", "5", "--servers", proxy.addr, "cut off"),
	}
	for _, fault := range []string{"run killed", "run stopped", "keeper killed", "keeper stopped"} {
		jobs[fault] = startScript(t, c, ignoresSIGTERM(), "--ttl", "5", fault)
	}
	var successors sync.WaitGroup
	for fault, j := range jobs {
		require.False(t, j.gone())
		ticket, err := cl.Enqueue(t.Context(), fault, client.Wait(harness.Timeout))
		require.NoError(t, err)
		successors.Go(func() {
			hold, err := ticket.Wait(t.Context())
			if assert.True(t, j.gone(), "%s: the job ran on", fault) && assert.NoError(t, err, fault) {
				assert.Greater(t, hold.Token(), j.token)
			}
		})
	}
	keeper := func(fault string) int { return lockInfo(t, cl, fault).Holders[0].PID }
	stopped := keeper("keeper stopped")
	proxy.cut.Store(true)
	jobs["run killed"].Signal(t, syscall.SIGKILL)
	jobs["run stopped"].Signal(t, syscall.SIGSTOP)
	require.NoError(t, syscall.Kill(keeper("keeper killed"), syscall.SIGKILL))
	require.NoError(t, syscall.Kill(stopped, syscall.SIGSTOP))
	successors.Wait()

	jobs["run stopped"].Signal(t, syscall.SIGCONT)
	delete(jobs, "run killed")
	for fault, j := range jobs {
		o := j.Wait(t)
		require.Equal(t, exit.Lost, o.Status, "%s: %v", fault, o)
		require.Contains(t, o.Stderr, "lock was lost", fault)
	}
	require.Contains(t, jobs["cut off"].Output(), "got TERM")
}

// cuttableProxy forwards connections until it is cut, and then drops every byte.
type cuttableProxy struct {
	addr string
	cut  atomic.Bool
}

func newCuttableProxy(t *testing.T, addr, to string) *cuttableProxy {
	listener, err := net.Listen("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	l := &cuttableProxy{addr: addr}
	forward := func(to, from net.Conn) {
		defer func() { _ = to.Close() }()
		for buf := make([]byte, 4096); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			if !l.cut.Load() {
				_, _ = to.Write(buf[:n]) // the other direction sees a failure
			}
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to); err == nil {
				go forward(near, far)
				go forward(far, near)
			} else {
				_ = near.Close()
			}
		}
	}()
	return l
}

func TestArgumentZeroDoesNotMakeAKeeper(t *testing.T) {
	t.Parallel()
	cmd := harness.StartCluster(t, 1).Command("quorlock", "run", "k", "-c", "echo ran")
	cmd.Args[0] = "quorlock-keeper"
	o := harness.Start(t, cmd).Wait(t)
	require.Equal(t, "ran\n", o.Stdout, o)
}
