package cli

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/devcluster"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
)

const devListen = "127.0.0.1:21616"

func devCommand() *cobra.Command {
	var listen string
	var opts devcluster.Options
	cmd := &cobra.Command{
		Use:   "dev [flags] [-- SERVER-FLAGS...]",
		Short: "Run three nodes on this machine, with no set-up",
		Long: `Run three nodes on loopback, each a process of its own, until Ctrl-C.

Kill one to see the others carry on; SIGUSR1 to this command starts it again. Flags after --
go to every node, with {n} replaced by its number.`,
		Example: `  quorlock dev
  quorlock dev --listen 127.0.0.1:31000 --data-dir ./cluster
  quorlock dev -- --log-level debug --redis 127.0.0.1:638{n} --memcached 127.0.0.1:1121{n}`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
				return usageError(cmd, fmt.Errorf("unexpected argument %q", args[0]))
			}
			addr, err := address.Listen(listen, address.ClientPort)
			if err != nil {
				return fmt.Errorf("--listen %w", err)
			}
			first, err := netip.ParseAddrPort(strings.Replace(addr, "localhost:", "127.0.0.1:", 1))
			if err != nil || !devcluster.FitsAt(first) {
				return fmt.Errorf("--listen %q: want a loopback address and the first of %d ports, such as %s", listen,
					devcluster.PortSpan, devListen)
			}
			opts.First, opts.ServerFlags, opts.Out = first, args, cmd.OutOrStdout()
			if err := devcluster.Run(cmd.Context(), opts); err != nil {
				return exit.With(exit.NodeFailed, err)
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&listen, "listen", devListen, "the first node's client `address`; the other ports follow it")
	cmd.Flags().StringVar(&opts.Dir, "data-dir", "",
		"keep the nodes' data and logs in this `folder` (default: a temporary one)")
	return cmd
}
