package cli

import (
	"github.com/spf13/cobra"
)

func priorityCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "priority NAME NUMBER",
		Short: "Give a name its place in the locking order",
		Long: `Give a name its place in the locking order; 0 removes it.

A program that locks as an explicit owner must take names in rising priority, and is
refused at once if it does not. No two names may have the same priority.`,
		Example: "  quorlock priority accounts 10\n  quorlock priority ledger 20",
	}, 2, 2, func(c *call) error {
		priority, err := parseNumber("priority", c.args[1])
		if err != nil {
			return err
		}
		return c.done(c.client.SetPriority(c.ctx, c.args[0], priority))
	})
}
