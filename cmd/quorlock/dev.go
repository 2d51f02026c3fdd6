package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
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

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	devListen = "127.0.0.1:21616"
	devNodes  = 3
	// devStride separates the nodes' ports. Each takes three: clients, cluster and HTTP.
	devStride      = 10
	devStartWithin = time.Minute
)

func devCommand() *cobra.Command {
	var listen string
	var d devCluster
	cmd := &cobra.Command{
		Use:   "dev [flags] [-- SERVER-FLAGS...]",
		Short: "Run three nodes on this machine, with no set-up",
		Long: `Run three nodes on loopback, each a process of its own, until Ctrl-C.

Kill one to see the others carry on; SIGUSR1 to this command starts it again. Flags after --
go to every node, with {n} replaced by its number.`,
		Example: `  quorlock dev
  quorlock dev --listen 127.0.0.1:31000 --data-dir ./cluster
  quorlock dev -- --log-level debug --memcached 127.0.0.1:1121{n}`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
				return usageError(cmd, fmt.Errorf("unexpected argument %q", args[0]))
			}
			addr, err := address.Listen(listen, address.ClientPort)
			if err != nil {
				return fmt.Errorf("--listen %w", err)
			}
			first, err := netip.ParseAddrPort(strings.Replace(addr, "localhost:", "127.0.0.1:", 1))
			if last := devStride*(devNodes-1) + 2; err != nil || !first.Addr().IsLoopback() || first.Port() == 0 || int(first.Port())+last > 65535 {
				return fmt.Errorf("--listen %q: want a loopback address and the first of %d ports, such as %s", listen, last+1, devListen)
			}
			d.first, d.flags, d.out = first, args, cmd.OutOrStdout()
			if err := d.run(cmd.Context()); err != nil {
				return exitError{1, err}
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&listen, "listen", devListen, "the first node's client `address`; the other ports follow it")
	cmd.Flags().StringVar(&d.dir, "data-dir", "", "keep the nodes' data and logs in this `folder` (default: a temporary one)")
	return cmd
}

type devCluster struct {
	first netip.AddrPort
	dir   string
	flags []string
	out   io.Writer

	nodes [devNodes]*exec.Cmd // nil while down
	exits chan int
}

func devID(node int) string { return "n" + strconv.Itoa(node+1) }

// addrs returns a node's client, cluster and HTTP addresses.
func (d *devCluster) addrs(node int) (addrs [3]string) {
	for i := range addrs {
		addrs[i] = netip.AddrPortFrom(d.first.Addr(), d.first.Port()+uint16(node*devStride+i)).String()
	}
	return addrs
}

// column returns the address of one kind of every node.
func (d *devCluster) column(kind int) (addrs []string) {
	for node := range devNodes {
		addrs = append(addrs, d.addrs(node)[kind])
	}
	return addrs
}

func (d *devCluster) logPath(node int) string { return filepath.Join(d.dir, devID(node)+".log") }

func (d *devCluster) run(ctx context.Context) (err error) {
	if err := d.checkPorts(); err != nil {
		return err
	}
	signals := make(chan os.Signal, 4)
	catchSignals(signals, syscall.SIGHUP, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGPIPE)
	// Even if it is ignored, as in a script's background: "kill -INT" must stop the nodes.
	signal.Notify(signals, syscall.SIGINT)
	if d.dir == "" {
		if d.dir, err = os.MkdirTemp("", "quorlock-dev-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(d.dir)) }()
	} else if err := os.MkdirAll(d.dir, 0o700); err != nil {
		return err
	}
	runtime.LockOSThread() // the nodes end with the thread that starts them
	d.exits = make(chan int, devNodes)
	defer d.stop()
	if err := d.startMissing(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, devStartWithin)
	defer cancel()
	ready := make(chan error, 1)
	go func() { ready <- d.awaitReady(ctx) }()
	for starting := true; ; {
		select {
		case err := <-ready:
			if starting = false; err != nil {
				return fmt.Errorf("the nodes did not form a cluster: %w\n%s", err, d.logTail(0))
			}
			d.welcome()
		case node := <-d.exits:
			state := d.nodes[node].ProcessState
			if d.nodes[node] = nil; starting {
				return fmt.Errorf("%s did not start (%v):\n%s", devID(node), state, d.logTail(node))
			}
			fmt.Fprintf(d.out, "%s is down (%v). To start it again: kill -USR1 %d\n", devID(node), state, os.Getpid())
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
	for _, addr := range slices.Concat(d.column(0), d.column(1), d.column(2)) {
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
				return fmt.Errorf("start %s: %w", devID(node), err)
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
			fmt.Fprintf(d.out, "%s is back, with pid %d\n", devID(node), cmd.Process.Pid)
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
	id, addrs := devID(node), d.addrs(node)
	cmd := exec.Command(self, "server", "--id", id, "--data-dir", filepath.Join(d.dir, id),
		"--listen", addrs[0], "--cluster-listen", addrs[1], "--http", addrs[2],
		"--join", strings.Join(d.column(1), ","), "--expect", strconv.Itoa(devNodes))
	for _, flag := range d.flags {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(flag, "{n}", strconv.Itoa(node+1)))
	}
	// Variables that are meant for a real node would be wrong for three.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "QUORLOCK_") })
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	signalOnParentDeath(cmd.SysProcAttr, syscall.SIGKILL)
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
	cluster, err := client.Dial(ctx, client.Config{Servers: d.column(0), Lazy: true})
	if err != nil {
		return err
	}
	defer func() { _ = cluster.Close() }() // it has no session
	unwell := func(n client.NodeHealth) bool { return n.Condition != client.HealthOK }
	for ; ; time.Sleep(20 * time.Millisecond) {
		h, err := cluster.Health(ctx)
		switch {
		case errors.Is(err, client.ErrDenied), len(h.Nodes) > 0 && !slices.ContainsFunc(h.Nodes, unwell):
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("%w: %s", client.ErrUnavailable, cmp.Or(h.Reason, "not every node is ready"))
		}
	}
}

func (d *devCluster) welcome() {
	t := newTable(d.out, "NODE", "PID", "CLIENTS", "CLUSTER", "DASHBOARD", "LOG")
	for node, cmd := range d.nodes {
		addrs := d.addrs(node)
		t.row(devID(node), strconv.Itoa(cmd.Process.Pid), addrs[0], addrs[1], "http://"+addrs[2], d.logPath(node))
	}
	_ = t.flush() // the nodes are of use even if nobody reads this
	fmt.Fprintf(d.out, `
The cluster is ready. In another terminal, try:

  export QUORLOCK_SERVERS=%s
  quorlock run demo -- sleep 600 &
  quorlock ls
  quorlock status     # then kill -9 the leader's pid: the lock keeps its token
  quorlock bench

Ctrl-C stops the nodes.
`, strings.Join(d.column(0), ","))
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
