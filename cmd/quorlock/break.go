package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/user"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

func operatorCommands() []*cobra.Command {
	return []*cobra.Command{
		membersCommand(), breakCommand(), evictCommand(), backupCommand(), restoreCommand(), recoverCommand(), healthCommand(),
	}
}

// administer makes cmd run do with a client that opens no session. The nodes
// log its label, which is the user's name, with whatever it changes.
func administer(cmd *cobra.Command, do func(ctx context.Context, c *client.Client, out io.Writer, args []string) error) *cobra.Command {
	var connect connectFlags
	connect.register(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := connect.config()
		if err != nil {
			return err
		}
		if cfg.Lazy, cfg.Label = true, os.Getenv("SUDO_USER"); cfg.Label == "" {
			if u, err := user.Current(); err == nil {
				cfg.Label = u.Username
			}
		}
		c, err := client.Dial(cmd.Context(), cfg)
		if err != nil {
			return err
		}
		defer func() { _ = c.Close() }() // it has no session to end
		return do(cmd.Context(), c, cmd.OutOrStdout(), args)
	}
	return cmd
}

// positiveNumber refuses zero, which a script's empty variable could become.
func positiveNumber(what, text string) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a %s", text, what)
	}
	return n, nil
}

func breakCommand() *cobra.Command {
	return administer(&cobra.Command{
		Use:   "break NAME [TOKEN]",
		Short: "Take a lock from its holders",
		Long: `Take a lock from its holders, or only from the one with TOKEN. Exits 1 if there is none.

The holder is told, but the next one does not wait for it to stop: only the
fencing token protects the resource.`,
		Example: `  quorlock show jobs.backup       # who holds it, and with which token
  quorlock break jobs.backup 42   # only if that holder still has it`,
		Args: cobra.RangeArgs(1, 2),
	}, func(ctx context.Context, c *client.Client, out io.Writer, args []string) (err error) {
		var token uint64
		if len(args) == 2 {
			if token, err = positiveNumber("token", args[1]); err != nil {
				return err
			}
		}
		broken, err := c.Break(ctx, args[0], token)
		for _, token := range broken {
			fmt.Fprintf(out, "broke the hold on %q with token %d\n", args[0], token)
		}
		switch {
		case err != nil || len(broken) > 0:
			return err
		case token != 0:
			return exitError{exitNo, fmt.Errorf("%q is not held with token %d", args[0], token)}
		default:
			return exitError{exitNo, fmt.Errorf("%q is not held", args[0])}
		}
	})
}

func evictCommand() *cobra.Command {
	return administer(&cobra.Command{
		Use:   "end-session SESSION",
		Short: "End a client's session, with all that it holds or waits for",
		Long: `End a client's session, with all that it holds or waits for. Exits 1 if there is none.

Detached holds stay: break those. The client is told, and may open a new session.`,
		Example: `  quorlock show jobs.backup   # names the holder's session
  quorlock end-session 17`,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
		session, err := positiveNumber("session", args[0])
		if err != nil {
			return err
		}
		if found, err := c.EndSession(ctx, session); err != nil {
			return err
		} else if !found {
			return exitError{exitNo, fmt.Errorf("there is no session %d", session)}
		}
		fmt.Fprintf(out, "ended session %d\n", session)
		return nil
	})
}
