package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/rpc/client"
)

func validateCommand() *cobra.Command {
	var stale staleFlag
	return stale.register(clientCommand(&cobra.Command{
		Use:   "validate NAME TOKEN",
		Short: "Ask a node whether a fencing token is that of a current hold",
		Long: `Ask a node whether a fencing token is that of a current hold.

Only the nodes in --servers are asked, in order, until one can tell. A follower answers from
its own copy of the state. The exit status is 0 for valid, 1 for not valid, and anything
else for unknown.`,
		Example: `  quorlock validate jobs.backup "$QUORLOCK_TOKEN"
  quorlock validate --servers 127.0.0.1:21626 --stale 200ms jobs.backup 42`,
		Annotations: takesHeldName,
	}, 2, 2, func(c *call) error {
		token, err := parseNumber("token", c.args[1])
		if err != nil {
			return err
		}
		valid, err := validateAt(c, token, stale)
		if err != nil {
			return err
		}
		view := struct {
			Valid bool `json:"valid"`
		}{valid}
		if !valid {
			return cmp.Or(answer(c, view, "not valid"), exit.ErrNo)
		}
		return answer(c, view, "valid")
	}))
}

func validateAt(c *call, token uint64, stale staleFlag) (bool, error) {
	var failures []error
	for _, addr := range c.cfg.Servers {
		node, err := c.askOnly(addr)
		if err != nil {
			return false, err
		}
		valid, err := node.Validate(c.ctx, c.args[0], token, stale.option())
		_ = node.Close()
		if !errors.Is(err, client.ErrUnavailable) {
			return valid, err
		}
		failures = append(failures, err)
	}
	return false, errors.Join(failures...)
}
