package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"os/user"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/proc"
	"github.com/quorlock/quorlock/rpc/client"
)

// call is one use of a client command.
type call struct {
	ctx    context.Context // ends on SIGINT or SIGTERM
	args   []string
	cfg    client.Config
	client *client.Client // connects when first used
	json   bool
	out    io.Writer
}

// clientCommand completes a command that takes from least to most arguments
// and talks to the cluster.
func clientCommand(cmd *cobra.Command, least, most int, do func(*call) error) *cobra.Command {
	var connect connectFlags
	var c call
	connect.register(cmd.Flags())
	cmd.Flags().BoolVar(&c.json, "json", false, "print JSON")
	cmd.Args, cmd.ValidArgsFunction = takes(least, most), completeFirstArgument(&connect)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if c.cfg, err = connect.config(); err != nil {
			return err
		}
		// A ring takes longer to set up than it would save on a few requests.
		c.cfg.Transport, c.cfg.Lazy, c.cfg.Label = client.TCP, true, cmd.CommandPath()+" by "+userName()
		c.ctx = interruptible(cmd.Context())
		if c.client, err = client.Dial(c.ctx, c.cfg); err != nil {
			return err
		}
		defer func() { closeAfter(c.client, err) }()
		go announceHoldOff(c.ctx, c.client)
		c.args, c.out = args, cmd.OutOrStdout()
		err = do(&c)
		if err != nil && c.ctx.Err() != nil {
			return context.Cause(c.ctx)
		}
		return err
	}
	return cmd
}

// closeAfter closes the client of a command that ended with err. A failure to
// close matters only if the command failed too: it may have left a hold or a wait.
func closeAfter(c *client.Client, err error) {
	if closing := c.Close(); closing != nil && err != nil {
		output.Warn(closing.Error())
	}
}

// userName goes into listings, and into the nodes' record of what an administrator did.
func userName() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return fmt.Sprint("uid ", os.Getuid())
}

// interruptible returns a context that the first SIGINT or SIGTERM ends, so
// that a wait is withdrawn. Its cause is the status to exit with.
func interruptible(parent context.Context) context.Context {
	ctx, cancel := context.WithCancelCause(parent)
	signals := make(chan os.Signal, 1)
	proc.CatchSignals(signals, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		sig := <-signals
		signal.Stop(signals)
		cancel(exit.BySignal(sig.(syscall.Signal)))
	}()
	return ctx
}

// answer prints view under --json, and otherwise the line, if there is one.
func answer[View any](c *call, view View, line string) (err error) {
	if c.json {
		return output.JSON(c.out, view)
	}
	if line != "" {
		_, err = fmt.Fprintln(c.out, line)
	}
	return err
}

// done ends a command that has no result. It prints {} under --json.
func (c *call) done(err error) error { return c.report(err, "") }

// report is done, with a line for people.
func (c *call) report(err error, line string) error {
	if err != nil {
		return err
	}
	return answer(c, struct{}{}, line)
}

// about adds the kind and name of the first argument to "not found" and "exists".
func (c *call) about(kind string, err error) error {
	if errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrExists) {
		return fmt.Errorf("%s %q: %w", kind, c.args[0], err)
	}
	return err
}

// optional returns argument i, or "".
func (c *call) optional(i int) string {
	if i < len(c.args) {
		return c.args[i]
	}
	return ""
}

// data returns argument i, or else standard input, up to a limit.
func (c *call) data(i, limit int) ([]byte, error) {
	if i < len(c.args) {
		return []byte(c.args[i]), nil
	}
	type input struct {
		data []byte
		err  error
	}
	read := make(chan input, 1)
	go func() {
		data, err := io.ReadAll(io.LimitReader(os.Stdin, int64(limit)+1))
		if len(data) > limit {
			err = fmt.Errorf("standard input has more than %d bytes", limit)
		}
		read <- input{data, err}
	}()
	select {
	case in := <-read:
		return in.data, in.err
	case <-c.ctx.Done():
		return nil, c.ctx.Err()
	}
}

// askOnly returns a client whose reads go to one node and no other.
func (c *call) askOnly(addr string) (*client.Client, error) {
	cfg := c.cfg
	cfg.Servers, cfg.ReadFrom = nil, addr
	return client.Dial(c.ctx, cfg)
}

// staleFlag is a read's allowance for an old answer.
type staleFlag struct{ allowance time.Duration }

func (f *staleFlag) register(cmd *cobra.Command) *cobra.Command {
	durationVar(cmd.Flags(), &f.allowance, "stale", "", 0,
		"accept an answer this old, which spares the node asking the leader")
	return cmd
}

func (f *staleFlag) option() client.Option { return client.Stale(f.allowance) }

// onceFlag makes a change safe to repeat from a script.
type onceFlag struct{ key string }

func (f *onceFlag) register(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&f.key, "once", "",
		"apply the change once, however often it is repeated with this `key` in ten minutes")
	return cmd
}

func (f *onceFlag) options() []client.Option {
	if f.key == "" {
		return nil
	}
	return []client.Option{client.Once(f.key)}
}
