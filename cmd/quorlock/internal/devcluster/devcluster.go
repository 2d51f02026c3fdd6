// Package devcluster runs three nodes on loopback, each a child process, for "quorlock dev".
package devcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/proc"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	// Nodes is the size of the cluster.
	Nodes = 3
	// Stride is the distance between the first ports of two nodes.
	Stride = 10
	// PortSpan counts the ports from the first that is used to the last.
	PortSpan = Stride*(Nodes-1) + int(portsPerNode)

	startTimeout   = time.Minute
	readyPollEvery = 20 * time.Millisecond
)

// portKind is a port's offset from its node's first port.
type portKind int

const (
	clientPort portKind = iota
	clusterPort
	httpPort
	portsPerNode
)

// Options says where the cluster runs.
type Options struct {
	First       netip.AddrPort // the first node's client address; see FitsAt
	Dir         string         // for data and logs; if empty, a temporary folder
	ServerFlags []string       // for every node, with {n} replaced by its number
	Out         io.Writer
}

// FitsAt reports whether an address is on loopback, with room for all the cluster's ports.
func FitsAt(first netip.AddrPort) bool {
	return first.Addr().IsLoopback() && first.Port() != 0 && int(first.Port())+PortSpan-1 <= math.MaxUint16
}

// Run runs the nodes until a signal stops them. SIGUSR1 restarts those that are down.
func Run(ctx context.Context, opts Options) error {
	d := devCluster{Options: opts}
	return d.run(ctx)
}

type devCluster struct {
	Options
	nodes [Nodes]*exec.Cmd // nil while down
	exits chan int
}

func nodeID(node int) string { return "n" + strconv.Itoa(node+1) }

// addrs returns a node's client, cluster and HTTP addresses.
func (d *devCluster) addrs(node int) (addrs [portsPerNode]string) {
	for i := range addrs {
		addrs[i] = netip.AddrPortFrom(d.First.Addr(), d.First.Port()+uint16(node*Stride+i)).String()
	}
	return addrs
}

// addrsOfKind returns the address of one kind of every node.
func (d *devCluster) addrsOfKind(kind portKind) (addrs []string) {
	for node := range Nodes {
		addrs = append(addrs, d.addrs(node)[kind])
	}
	return addrs
}

func (d *devCluster) logPath(node int) string { return filepath.Join(d.Dir, nodeID(node)+".log") }

func (d *devCluster) run(ctx context.Context) (err error) {
	if err := d.checkPorts(); err != nil {
		return err
	}
	signals := make(chan os.Signal, 4)
	proc.CatchSignals(signals, syscall.SIGHUP, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGPIPE)
	// Even if it is ignored, as in a script's background: "kill -INT" must stop the nodes.
	signal.Notify(signals, syscall.SIGINT)
	if d.Dir == "" {
		if d.Dir, err = os.MkdirTemp("", "quorlock-dev-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(d.Dir)) }()
	} else if err := os.MkdirAll(d.Dir, 0o700); err != nil {
		return err
	}
	runtime.LockOSThread() // the nodes end with the thread that starts them
	d.exits = make(chan int, Nodes)
	defer d.stop()
	if err := d.startMissing(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	ready := make(chan error, 1)
	go func() { ready <- d.awaitReady(ctx) }()
	for starting := true; ; {
		select {
		case err := <-ready:
			starting = false
			if err != nil {
				return fmt.Errorf("the nodes did not form a cluster: %w\n%s", err, d.logTail(0))
			}
			d.printReady()
		case node := <-d.exits:
			state := d.nodes[node].ProcessState
			d.nodes[node] = nil
			if starting {
				return fmt.Errorf("%s did not start (%v):\n%s", nodeID(node), state, d.logTail(node))
			}
			fmt.Fprintf(d.Out, "%s is down (%v). To start it again: kill -USR1 %d\n", nodeID(node), state, os.Getpid())
		case sig := <-signals:
			if sig != syscall.SIGUSR1 {
				return nil
			}
			if err := d.restart(); err != nil {
				return err
			}
		}
	}
}

// checkPorts comes first, or the nodes could join a cluster that is there already.
func (d *devCluster) checkPorts() error {
	for _, addr := range slices.Concat(d.addrsOfKind(clientPort), d.addrsOfKind(clusterPort), d.addrsOfKind(httpPort)) {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return fmt.Errorf("%w; if another cluster has it, stop that or move this one with --listen", err)
		}
		_ = l.Close()
	}
	return nil
}

func (d *devCluster) startMissing() error {
	for node, cmd := range d.nodes {
		if cmd == nil {
			if err := d.start(node); err != nil {
				return fmt.Errorf("start %s: %w", nodeID(node), err)
			}
		}
	}
	return nil
}

func (d *devCluster) restart() error {
	before := d.nodes
	err := d.startMissing()
	for node, cmd := range d.nodes {
		if cmd != before[node] {
			fmt.Fprintf(d.Out, "%s is back, with pid %d\n", nodeID(node), cmd.Process.Pid)
		}
	}
	return err
}

func (d *devCluster) start(node int) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(d.logPath(node), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // the node has its own
	id, addrs := nodeID(node), d.addrs(node)
	cmd := exec.Command(self, "server", "--id", id, "--data-dir", filepath.Join(d.Dir, id),
		"--listen", addrs[clientPort], "--cluster-listen", addrs[clusterPort], "--http", addrs[httpPort],
		"--join", strings.Join(d.addrsOfKind(clusterPort), ","), "--expect", strconv.Itoa(Nodes))
	for _, flag := range d.ServerFlags {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(flag, "{n}", strconv.Itoa(node+1)))
	}
	// Variables that are meant for a real node would be wrong for three.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "QUORLOCK_") })
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	proc.SignalOnParentDeath(cmd.SysProcAttr, syscall.SIGKILL)
	if err := cmd.Start(); err != nil {
		return err
	}
	d.nodes[node] = cmd
	go func() {
		_ = cmd.Wait() // the status is in ProcessState
		d.exits <- node
	}()
	return nil
}

// awaitReady returns when every node is healthy, or asks for a credential.
func (d *devCluster) awaitReady(ctx context.Context) error {
	cluster, err := client.Dial(ctx, client.Config{Servers: d.addrsOfKind(clientPort), Lazy: true})
	if err != nil {
		return err
	}
	defer func() { _ = cluster.Close() }() // it has no session
	unhealthy := func(n client.NodeHealth) bool { return n.Condition != client.HealthOK }
	for {
		h, err := cluster.Health(ctx)
		switch {
		case errors.Is(err, client.ErrDenied), len(h.Nodes) > 0 && !slices.ContainsFunc(h.Nodes, unhealthy):
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("%w: %s", client.ErrUnavailable, cmp.Or(h.Reason, "not every node is ready"))
		}
		time.Sleep(readyPollEvery)
	}
}

func (d *devCluster) printReady() {
	t := output.NewTable(d.Out, "NODE", "PID", "CLIENTS", "CLUSTER", "DASHBOARD", "LOG")
	for node, cmd := range d.nodes {
		addrs := d.addrs(node)
		t.Row(nodeID(node), strconv.Itoa(cmd.Process.Pid), addrs[clientPort], addrs[clusterPort],
			"http://"+addrs[httpPort], d.logPath(node))
	}
	_ = t.Flush() // the nodes are of use even if nobody reads this
	fmt.Fprintf(d.Out, `
The cluster is ready. In another terminal, try:

  export QUORLOCK_SERVERS=%s
  quorlock run demo -- sleep 600 &
  quorlock ls
  quorlock status     # then kill -9 the leader's pid: the lock keeps its token
  quorlock bench

Ctrl-C stops the nodes.
`, strings.Join(d.addrsOfKind(clientPort), ","))
}

func (d *devCluster) logTail(node int) string {
	log, _ := os.ReadFile(d.logPath(node)) // only to explain another error
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	return strings.Join(lines[max(0, len(lines)-10):], "\n")
}

// stop ends the nodes with SIGKILL, which loses nothing. After SIGTERM the last
// of them would look for a successor in vain.
func (d *devCluster) stop() {
	running := 0
	for _, cmd := range d.nodes {
		if cmd != nil {
			_ = cmd.Process.Kill()
			running++
		}
	}
	for range running {
		<-d.exits
	}
}
