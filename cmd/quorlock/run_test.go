package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

// testJob is a run whose command has begun. Every process of the command has a
// FIFO open, which shows whether any is left without any guessing at pids.
type testJob struct {
	*process
	token uint64
	input io.WriteCloser
	fifo  int
}

// startJob runs a command that ends with its input.
func startJob(t *testing.T, c *testCluster, args ...string) *testJob {
	t.Helper()
	return startScript(t, c, `begun; read line; exit 0`, args...)
}

// startScript runs a shell script under a lock, and waits until it calls begun.
func startScript(t *testing.T, c *testCluster, script string, args ...string) *testJob {
	t.Helper()
	path := filepath.Join(t.TempDir(), "alive")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	fifo, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = syscall.Close(fifo) })
	script = fmt.Sprintf(`exec 9>'%s' 8<&0; begun() { echo "token $QUORLOCK_TOKEN."; }; %s`, path, script)
	cmd := c.command("quorlock", append(append([]string{"run"}, args...), "-c", script)...)
	input, feed, err := os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = feed.Close() })
	cmd.Stdin = input
	j := &testJob{process: startProcess(t, cmd), input: feed, fifo: fifo}
	require.NoError(t, input.Close())
	j.awaitOutput(t, "token ")
	j.token, err = strconv.ParseUint(regexp.MustCompile(`token (\d+)\.`).FindStringSubmatch(j.output())[1], 10, 64)
	require.NoError(t, err)
	return j
}

func (j *testJob) finish(t *testing.T) outcome {
	t.Helper()
	require.NoError(t, j.input.Close())
	return j.wait(t)
}

func (j *testJob) gone() bool {
	n, err := syscall.Read(j.fifo, make([]byte, 1))
	return n == 0 && err == nil
}

// stubborn is a job that only SIGKILL ends: a shell, a child, and on Linux a
// child that has left the process group.
func stubborn() string {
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
	c := startCluster(t, 1)
	cl, test := c.dial(t), parallelCases(t)

	test("passes on input, output, descriptors and status, and releases", func(t *testing.T) {
		o := startProcess(t, c.command("sh", "-c", `echo in | quorlock run plain -c 'cat; echo err >&2; echo third >&3; exit 42' 3>&1`)).wait(t)
		require.Equal(t, outcome{"in\nthird\n", "err\n", 42}, o)
		require.Zero(t, lockInfo(t, cl, "plain").HolderCount)
		require.Equal(t, 128+9, c.run(t, "run", "plain", "-c", "kill -9 $$").status)
	})

	test("tells its own failures apart", func(t *testing.T) {
		script := filepath.Join(t.TempDir(), "script")
		require.NoError(t, os.WriteFile(script, []byte("exit 5\n"), 0o600))
		require.Equal(t, exitCannotRun, c.run(t, "run", "fail", "--", script).status)
		require.NoError(t, os.Chmod(script, 0o700))
		require.Equal(t, 5, c.run(t, "run", "fail", "--", script).status, "a script with no #! line")
		require.Equal(t, exitNoCommand, c.run(t, "run", "fail", "--", "no-such-command").status)
		o := c.run(t, "run", "--servers", freeAddr(t), "--connect-timeout", "0.2", "fail", "--", "echo", "ran")
		require.Equal(t, exitUnavailable, o.status)
		require.Empty(t, o.stdout)
	})

	test("gives up on a busy lock as flock does", func(t *testing.T) {
		startJob(t, c, "busy")
		require.Equal(t, outcome{"", "", 1}, c.run(t, "run", "-n", "busy", "--", "echo", "ran"))
		require.Equal(t, outcome{"", "", 0}, c.run(t, "run", "-w", "0", "-E", "0", "busy", "--", "echo", "ran"))
		require.Equal(t, outcome{"", "quorlock: lock is busy: \"busy\"\n", 9}, c.run(t, "run", "-w", "0.1", "-E", "9", "busy.not", "busy", "--", "true"))
		require.Zero(t, lockInfo(t, cl, "busy").WaiterCount)
	})

	test("shares and counts", func(t *testing.T) {
		startJob(t, c, "-s", "read")
		c.must(t, "run", "-sn", "read", "--", "true")
		cmd := c.command("quorlock", "run", "-xn", "read", "--", "true")
		cmd.Env = append(cmd.Env, "QUORLOCK_SHARED=true")
		require.Equal(t, exitNo, startProcess(t, cmd).wait(t).status, "a typed flag beats a variable")

		startJob(t, c, "--limit", "3", "--weight", "2", "pool")
		c.must(t, "run", "-n", "--limit", "3", "pool", "--", "true")
		require.Equal(t, exitNo, c.run(t, "run", "-n", "--limit", "3", "--weight", "2", "pool", "--", "true").status)
		require.Equal(t, exitTrouble, c.run(t, "run", "-n", "--limit", "4", "pool", "--", "true").status)
	})

	test("nests, and names a lock after its command", func(t *testing.T) {
		c.must(t, "run", "outer", "-c", `outer=$QUORLOCK_TOKEN quorlock run inner -c '
			quorlock validate outer $outer && quorlock validate inner $QUORLOCK_TOKEN && test $(env | grep -c ^QUORLOCK_TOKEN=) = 1'`)
		cmd := c.command("quorlock", "run", "outer", "--", "quorlock", "run", "inner", "--", "quorlock", "show", "inner")
		cmd.Env = append(cmd.Env, "QUORLOCK_SHARED=true")
		require.Contains(t, startProcess(t, cmd).wait(t).stdout, "exclusive", "the outer lock's terms reached the inner")
		require.Contains(t, c.must(t, "run", "--auto-key", "auto.", "--", "quorlock", "ls", "auto."), "auto.quorlock ls auto.")
	})

	test("leaves the queue when interrupted", func(t *testing.T) {
		startJob(t, c, "queue")
		p := c.spawn(t, "run", "--ttl", "1h", "queue", "--", "echo", "ran")
		awaitThat(t, "it waits", func() bool { return lockInfo(t, cl, "queue").WaiterCount == 1 })
		p.signal(t, syscall.SIGTERM)
		require.Equal(t, outcome{"", "", 128 + 15}, p.wait(t))
		awaitThat(t, "it has left", func() bool { return lockInfo(t, cl, "queue").WaiterCount == 0 })
	})

	test("holds on while the job is stopping", func(t *testing.T) {
		j := startScript(t, c, `(trap 'echo stopping; cat <&8; exit' TERM; begun; while :; do sleep 0.05; done) & wait`, "slow")
		j.signal(t, syscall.SIGTERM)
		j.awaitOutput(t, "stopping")
		require.Equal(t, exitNo, c.run(t, "run", "-w", "0.3", "slow", "--", "true").status)
		require.Equal(t, 128+15, j.finish(t).status)
		require.Zero(t, lockInfo(t, cl, "slow").HolderCount)
	})

	test("leaves background processes be with -o", func(t *testing.T) {
		j := startScript(t, c, `cat <&8 >/dev/null 2>&1 & begun`, "-o", "daemon")
		require.Zero(t, j.wait(t).status)
		require.Zero(t, lockInfo(t, cl, "daemon").HolderCount)
		require.False(t, j.gone())
	})

	test("stops the job when the lock is broken", func(t *testing.T) {
		j := startScript(t, c, stubborn(), "broken")
		c.must(t, "break", "broken")
		require.Equal(t, exitLost, j.wait(t).status)
		require.True(t, j.gone())
	})
}

// The faults happen side by side, because each takes a lease to play out.
func TestAJobIsGoneBeforeItsLockMovesOn(t *testing.T) {
	t.Parallel()
	// The node advertises the link, so a client that has it learns of no way round.
	advertised := freeAddr(t)
	c := startCluster(t, 1, "--advertise", advertised)
	link := newCuttableLink(t, advertised, c.nodes[0].clientAddr)
	cl := c.dial(t)

	jobs := map[string]*testJob{"cut off": startScript(t, c, stubborn(), "--ttl", "5", "--servers", link.addr, "cut off")}
	for _, fault := range []string{"run killed", "run stopped", "keeper killed", "keeper stopped"} {
		jobs[fault] = startScript(t, c, stubborn(), "--ttl", "5", fault)
	}
	var successors sync.WaitGroup
	for fault, j := range jobs {
		require.False(t, j.gone())
		ticket, err := cl.Enqueue(t.Context(), fault, client.Wait(patience))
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
	link.cut.Store(true)
	jobs["run killed"].signal(t, syscall.SIGKILL)
	jobs["run stopped"].signal(t, syscall.SIGSTOP)
	require.NoError(t, syscall.Kill(keeper("keeper killed"), syscall.SIGKILL))
	require.NoError(t, syscall.Kill(stopped, syscall.SIGSTOP))
	successors.Wait()

	jobs["run stopped"].signal(t, syscall.SIGCONT)
	delete(jobs, "run killed")
	for fault, j := range jobs {
		o := j.wait(t)
		require.Equal(t, exitLost, o.status, "%s: %v", fault, o)
		require.Contains(t, o.stderr, "lock was lost", fault)
	}
	require.Contains(t, jobs["cut off"].output(), "got TERM")
}

// cuttableLink forwards connections until it is cut, and then drops every byte.
type cuttableLink struct {
	addr string
	cut  atomic.Bool
}

func newCuttableLink(t *testing.T, addr, to string) *cuttableLink {
	listener, err := net.Listen("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	l := &cuttableLink{addr: addr}
	pump := func(to, from net.Conn) {
		defer func() { _ = to.Close() }()
		for buf := make([]byte, 4096); ; {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			if !l.cut.Load() {
				_, _ = to.Write(buf[:n]) // the other pump sees a failure
			}
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to); err == nil {
				go pump(near, far)
				go pump(far, near)
			} else {
				_ = near.Close()
			}
		}
	}()
	return l
}

func TestALongCommandStillHasAKeyOfItsOwn(t *testing.T) {
	long := strings.Repeat("x", 600)
	a, b := autoKey("cron.", []string{long, "a"}), autoKey("cron.", []string{long, "b"})
	require.Len(t, a, locks.MaxName)
	require.True(t, strings.HasPrefix(a, "cron.xxx"))
	require.NotEqual(t, a, b)
}

func TestArgumentZeroDoesNotMakeAKeeper(t *testing.T) {
	t.Parallel()
	cmd := startCluster(t, 1).command("quorlock", "run", "k", "-c", "echo ran")
	cmd.Args[0] = keeperName
	o := startProcess(t, cmd).wait(t)
	require.Equal(t, "ran\n", o.stdout, o)
}
