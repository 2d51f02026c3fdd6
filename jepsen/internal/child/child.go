// Package child is the inside of a run's nodes and clients, and the orders that
// they take. They are the runner's own binary started again, so no hook of
// theirs can be reached from the quorlock command.
package child

import (
	"context"
	"errors"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"runtime/pprof"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

const roleVariable = "QUORLOCK_JEPSEN_CHILD"

// The statuses of nodes that end because a fault has told them to.
const (
	ExitDiskFull = 28 // it has stopped, as it should, at a write that was made to fail
	ExitCrashed  = 29 // it has come to the write chosen by CrashAtWrite
)

// Order is something that a child can be told to do.
type Order[Request, Reply any] string

// None is an empty request or reply.
type None = struct{}

// Call gives the order, and returns by the end of ctx.
func (o Order[Request, Reply]) Call(ctx context.Context, to *rpc.Client, req Request) (none Reply, err error) {
	reply, done := new(Reply), make(chan *rpc.Call, 1)
	go to.Go(string(o), req, reply, done) // writing to a frozen child can block
	select {
	case call := <-done:
		return *reply, call.Error
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// ShiftWallClock is answered with a reading of the shifted clock.
const ShiftWallClock Order[time.Duration, time.Time] = "Process.ShiftWallClock"

// shiftWallClock is set by the build that [WallClockEdits] describes.
var shiftWallClock func(time.Duration)

// LogStacks has the child write all its goroutines to its log.
const LogStacks Order[None, None] = "Process.LogStacks"

type process struct{}

func (process) LogStacks(None, *None) error { return pprof.Lookup("goroutine").WriteTo(os.Stderr, 2) }

func (process) ShiftWallClock(by time.Duration, reading *time.Time) error {
	if shiftWallClock == nil {
		return errors.New("this build's wall clock cannot be shifted")
	}
	shiftWallClock(by)
	*reading = time.Now()
	return nil
}

// duplex is two pipes. A child has one for orders, and one for its calls to the runner.
type duplex struct {
	io.ReadCloser
	io.WriteCloser
}

func (d duplex) Close() error { return errors.Join(d.ReadCloser.Close(), d.WriteCloser.Close()) }

// Start starts cmd as a child that can call runner, and returns the channel for its orders.
func Start(cmd *exec.Cmd, runner workload.Runner) (*rpc.Client, error) {
	var ours [2]duplex
	for i := range ours {
		theirIn, out, err1 := os.Pipe()
		in, theirOut, err2 := os.Pipe()
		defer func() { _ = duplex{theirIn, theirOut}.Close() }()
		if err := errors.Join(err1, err2); err != nil {
			return nil, err
		}
		ours[i], cmd.ExtraFiles = duplex{in, out}, append(cmd.ExtraFiles, theirIn, theirOut)
	}
	// A child that is killed never gets to report a race in its exit status.
	cmd.Env = append(os.Environ(), roleVariable+"=1", "GORACE=halt_on_error=1")
	calls := rpc.NewServer()
	err := calls.RegisterName("Runner", runnerService{runner})
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, ours[0].Close(), ours[1].Close())
	}
	go calls.ServeConn(ours[1])
	return rpc.NewClient(ours[0]), nil
}

// Main does not return if this process is a child.
func Main() {
	if os.Getenv(roleVariable) == "" {
		return
	}
	inherited := func(fd uintptr) duplex { return duplex{os.NewFile(fd, "in"), os.NewFile(fd+1, "out")} }
	orders := rpc.NewServer()
	must(orders.RegisterName("Process", process{}))
	must(orders.RegisterName("Node", new(node)))
	must(orders.RegisterName("Client", &clientService{runner: remoteRunner{rpc.NewClient(inherited(5))}}))
	orders.ServeConn(inherited(3))
	os.Exit(0)
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

type runnerService struct{ runner workload.Runner }

func (s runnerService) Record(o *history.Op, _ *None) error {
	s.runner.Record(o)
	return nil
}

func (s runnerService) UseRegister(o history.Op, used *history.Op) error {
	s.runner.UseRegister(&o)
	*used = o
	return nil
}

func (s runnerService) Nodes(_ None, nodes *[]workload.Node) error {
	*nodes = s.runner.Nodes()
	return nil
}

// remoteRunner panics if the runner cannot be reached: a history with holes would mislead.
type remoteRunner struct{ *rpc.Client }

func (r remoteRunner) Record(o *history.Op)      { must(r.Call("Runner.Record", o, new(None))) }
func (r remoteRunner) UseRegister(o *history.Op) { must(r.Call("Runner.UseRegister", o, o)) }

func (r remoteRunner) Nodes() (nodes []workload.Node) {
	must(r.Call("Runner.Nodes", None{}, &nodes))
	return nodes
}
