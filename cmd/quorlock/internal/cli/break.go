package cli

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
)

// positiveNumber refuses zero, which a script's empty variable could become.
func positiveNumber(what, text string) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a %s", text, what)
	}
	return n, nil
}

func breakCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "break NAME [TOKEN]",
		Short: "Take a lock from its holders",
		Long: `Take a lock from its holders, or only from the one with TOKEN. Exits 1 if there is none.

The holder is told, but the next one does not wait for it to stop: only the
fencing token protects the resource.`,
		Example: `  quorlock show jobs.backup       # who holds it, and with which token
  quorlock break jobs.backup 42   # only if that holder still has it`,
		Annotations: takesHeldName,
	}, 1, 2, func(c *call) (err error) {
		name, token := c.args[0], uint64(0)
		if len(c.args) == 2 {
			if token, err = positiveNumber("token", c.args[1]); err != nil {
				return err
			}
		}
		broken, err := c.client.Break(c.ctx, name, token)
		switch {
		case len(broken) > 0: // some may have been, before an error
			return cmp.Or(printBroken(c, broken), err)
		case err != nil:
			return err
		case token != 0:
			return exit.With(exit.No, fmt.Errorf("%q is not held with token %d", name, token))
		default:
			return exit.With(exit.No, fmt.Errorf("%q is not held", name))
		}
	})
}

func printBroken(c *call, tokens []uint64) error {
	var view struct {
		Tokens []output.Decimal `json:"tokens"`
	}
	var lines []string
	for _, token := range tokens {
		view.Tokens = append(view.Tokens, output.Decimal(token))
		lines = append(lines, fmt.Sprintf("broke the hold on %q with token %d", c.args[0], token))
	}
	return answer(c, view, strings.Join(lines, "\n"))
}

func endSessionCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "end-session SESSION",
		Short: "End a client's session, with all that it holds or waits for",
		Long: `End a client's session, with all that it holds or waits for. Exits 1 if there is none.

Detached holds stay: break those. The client is told, and may open a new session.`,
		Example: `  quorlock show jobs.backup   # names the holder's session
  quorlock end-session 17`,
	}, 1, 1, func(c *call) error {
		session, err := positiveNumber("session", c.args[0])
		if err != nil {
			return err
		}
		found, err := c.client.EndSession(c.ctx, session)
		if err == nil && !found {
			return exit.With(exit.No, fmt.Errorf("there is no session %d", session))
		}
		return c.report(err, fmt.Sprint("ended session ", session))
	})
}
