package supervise

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/proc"
)

const (
	keeperName = "quorlock-keeper" // argument zero, for people who read ps
	// keeperMark, as the first argument, makes a process the keeper. Argument zero
	// cannot: an emulator may drop it, and then each keeper would start another.
	keeperMark = "--as-keeper"
)

// IsKeeper reports whether this process is a keeper. If so, its first argument is not part of the command line.
func IsKeeper() bool { return len(os.Args) > 1 && os.Args[1] == keeperMark }

// keeperOrder goes from the supervisor to the keeper, which answers with a report.
type keeperOrder struct {
	Job       proc.Tree
	Suspended bool // the supervisor is about to stop, and its silence is no fault
	Finished  bool // the job is gone
}

// keeperReport goes the other way. The first announces the grant, and the last is Final.
type keeperReport struct {
	Token uint64
	// Left is how long the hold is sure to last, from before the order was sent.
	Left time.Duration

	Final   bool
	Status  int
	Busy    bool
	Message string
}

// keeperPipes is the supervisor's end of the pipes.
type keeperPipes struct {
	process *os.Process
	orders  *json.Encoder
	reports <-chan keeperReport // closed when the keeper has gone
}

func startKeeper(p *Plan) (*keeperPipes, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	env, started, err := lendStdin(p.Auth)
	if err != nil {
		return nil, err
	}
	defer started()
	cmd := &exec.Cmd{
		Path: self, Args: append([]string{keeperName, keeperMark}, os.Args[1:]...),
		Env: env, Stderr: os.Stderr, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	orders, err1 := cmd.StdinPipe()
	reports, err2 := cmd.StdoutPipe()
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the lock's keeper: %w", err)
	}
	decoded := decodeAll[keeperReport](json.NewDecoder(reports), func() {})
	return &keeperPipes{cmd.Process, json.NewEncoder(orders), decoded}, nil
}

// send ignores a broken pipe, because the reports end too.
func (k *keeperPipes) send(order keeperOrder) { _ = k.orders.Encode(order) }

func decodeAll[Message any](from *json.Decoder, atEnd func()) <-chan Message {
	messages := make(chan Message)
	go func() {
		defer close(messages)
		defer atEnd()
		for {
			var m Message
			if from.Decode(&m) != nil {
				return
			}
			messages <- m
		}
	}()
	return messages
}
