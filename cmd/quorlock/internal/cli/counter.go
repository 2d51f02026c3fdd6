package cli

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

func counterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "counter",
		Short: "Work with 64-bit counters and objects",
		Long: `A counter is an unsigned 64-bit word that wraps. One that does not exist reads as 0, and its
first change makes it. The Go client's objects are the same words.`,
	}
	cmd.AddCommand(counterGetCommand(), counterAddCommand(), counterSwapCommand(), counterCreateCommand(),
		counterDeleteCommand())
	return cmd
}

func printNumber(c *call, n uint64, err error) error {
	if err != nil {
		return err
	}
	return answer(c, struct {
		Value output.Decimal `json:"value"`
	}{output.Decimal(n)}, output.Decimal(n).String())
}

func counterGetCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:     "get NAME",
		Short:   "Print a counter",
		Example: "  quorlock counter get builds",
	}, 1, 1, func(c *call) error {
		n, err := c.client.Counter(c.args[0]).Load(c.ctx)
		return printNumber(c, n, err)
	})
}

func counterAddCommand() *cobra.Command {
	var once onceFlag
	return once.register(clientCommand(&cobra.Command{
		Use:     "add NAME [DELTA]",
		Short:   "Add DELTA, or 1, and print the new value",
		Example: "  quorlock counter add builds\n  quorlock counter add stock -- -5",
	}, 1, 2, func(c *call) error {
		digits, negative := "1", false
		if len(c.args) > 1 {
			digits, negative = strings.CutPrefix(c.args[1], "-")
			if !negative {
				digits = strings.TrimPrefix(digits, "+")
			}
		}
		delta, err := parseNumber("delta", digits)
		if err != nil {
			return err
		}
		if negative {
			delta = -delta
		}
		before, err := c.client.Counter(c.args[0]).Add(c.ctx, delta, once.options()...)
		return printNumber(c, before+delta, err)
	}))
}

func counterSwapCommand() *cobra.Command {
	var once onceFlag
	return once.register(clientCommand(&cobra.Command{
		Use:     "cas NAME EXPECTED NEW",
		Short:   "Compare and swap, and print the value found; exit 1 if it was another",
		Example: "  quorlock counter cas schema.version 7 8",
	}, 3, 3, func(c *call) error {
		expected, err1 := parseNumber("expected value", c.args[1])
		next, err2 := parseNumber("new value", c.args[2])
		if err := cmp.Or(err1, err2); err != nil {
			return err
		}
		found, swapped, err := c.client.Counter(c.args[0]).CompareAndSwap(c.ctx, expected, next, once.options()...)
		if err != nil {
			return err
		}
		err = answer(c, struct {
			Found   output.Decimal `json:"found"`
			Swapped bool           `json:"swapped"`
		}{output.Decimal(found), swapped}, output.Decimal(found).String())
		if err == nil && !swapped {
			return exit.ErrNo
		}
		return err
	}))
}

func counterCreateCommand() *cobra.Command {
	var once onceFlag
	var ttl time.Duration
	cmd := clientCommand(&cobra.Command{
		Use:     "create NAME VALUE",
		Short:   "Make a counter with a first value; exit 1 if it exists",
		Example: "  quorlock counter create --ttl 24h quota.today 1000",
	}, 2, 2, func(c *call) error {
		value, err := parseNumber("value", c.args[1])
		if err == nil {
			_, err = c.client.CreateObject(c.ctx, c.args[0], value, append(once.options(), client.TTL(ttl))...)
		}
		return c.done(c.about("counter", err))
	})
	durationVar(cmd.Flags(), &ttl, "ttl", "", 0,
		"delete it after this long, once no program refers to it (default: never)")
	return once.register(cmd)
}

func counterDeleteCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a counter, unless the program that created it still runs",
		Example: "  quorlock counter delete builds",
	}, 1, 1, func(c *call) error {
		return c.done(c.about("counter", c.client.Counter(c.args[0]).Destroy(c.ctx)))
	})
}

func nextCommand() *cobra.Command {
	var once onceFlag
	return once.register(clientCommand(&cobra.Command{
		Use:   "next SEQUENCE",
		Short: "Print the next number of a sequence",
		Long: "Print the next number of a sequence. " +
			"Numbers start at 1, are unique and rise; a failover leaves a gap.",
		Example: "  id=$(quorlock next invoices) || exit",
	}, 1, 1, func(c *call) error {
		// Durable, because a fast request would make the next leader wait out a lease.
		n, err := c.client.Next(c.ctx, c.args[0], append(once.options(), client.Durable())...)
		return printNumber(c, n, err)
	}))
}
