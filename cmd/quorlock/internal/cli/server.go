package cli

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/daemon"
	"github.com/quorlock/quorlock/rpc/server"
)

type serverFlags struct {
	cfg server.Config
	log logFlags
}

func serverCommand(version string) *cobra.Command {
	var f serverFlags
	cmd := &cobra.Command{
		Use:   "server",
		Short: "Run one node",
		Example: `  quorlock server
  quorlock server --id n1 --data-dir /var/lib/quorlock --expect 3 --token-file token \
      --listen 10.0.0.1:21616 --cluster-listen 10.0.0.1:21617 --http 10.0.0.1:21618 \
      --join 10.0.0.1:21617,10.0.0.2:21617,10.0.0.3:21617`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if f.cfg.Node.Logger, err = f.log.logger(cmd.ErrOrStderr()); err != nil {
				return err
			}
			// --join "" is no list, as when a template leaves it empty.
			f.cfg.Node.Join = slices.DeleteFunc(f.cfg.Node.Join, func(text string) bool { return text == "" })
			f.cfg.Node.Version = version
			if reliesOnTokenVariable(cmd) {
				f.cfg.Node.Logger.Warn(tokenHint)
			}
			return daemon.Run(cmd.Context(), f.cfg)
		},
	}
	f.register(cmd.Flags())
	completeFlag(cmd, "log-level", "trace", "debug", "info", "warn", "error")
	completeFlag(cmd, "log-format", "text", "json")
	return cmd
}

func (f *serverFlags) register(flags *pflag.FlagSet) {
	node := &f.cfg.Node
	flags.StringVar(&node.ID, "id", "n1", "the node's name, unique in its cluster")
	flags.StringVar(&node.DataDir, "data-dir", "quorlock-data", "where the node keeps its log and snapshots")
	flags.StringVar(&f.cfg.Listen, "listen", "127.0.0.1:21616", "address for clients")
	flags.StringVar(&f.cfg.Advertise, "advertise", "", "where clients reach --listen, if that differs")
	flags.StringVar(&node.Listen, "cluster-listen", "127.0.0.1:21617",
		"address for other nodes: TCP, and without credentials UDP too")
	flags.StringVar(&node.Advertise, "cluster-advertise", "",
		"where other nodes reach --cluster-listen, if that differs")
	flags.StringArrayVar(&node.Join, "join", nil, "cluster `addresses` of other nodes; may include this one's")
	flags.IntVar(&node.Expect, "expect", 0, "found a cluster when this many new nodes have met")
	durationVar(flags, &node.Lease, "lease", "", 0,
		"how long after a commit the leader may answer from memory (default 300ms)")
	durationVar(flags, &node.FailureTimeout, "failure-timeout", "", 0,
		"how long a leader may be silent before it is replaced (default 350ms)")
	byteSizeVar(flags, &node.SnapshotBytes, "snapshot-bytes",
		"the least amount of log between snapshots (default 8 MiB)")

	registerAuthFlags(flags, &node.Auth)
	flags.BoolVar(&node.Insecure, "insecure", false,
		"allow ports that authenticate nobody beyond loopback, or beside secured ones")

	limits := &node.Limits
	flags.IntVar(&f.cfg.MaxConnections, "max-connections", 0, "limit on the clients of each port (default 16384)")
	flags.IntVar(&limits.Sessions, "max-sessions", 0, "limit on sessions (default 65536)")
	flags.IntVar(&limits.Claims, "max-claims", 0, "limit on holds and waiters together (default 4194304)")
	flags.IntVar(&limits.Waiters, "max-waiters", 0, "limit on the waiters for one name (default 65536)")
	flags.IntVar(&limits.Handles, "max-handles", 0, "limit on handles held open (default 1048576)")
	flags.IntVar(&limits.Objects, "max-objects", 0,
		"limit on objects, references, sequences and priorities, each (default 1048576)")
	flags.IntVar(&limits.Results, "max-results", 0, "limit on one session's results kept for retries (default 65536)")
	flags.IntVar(&limits.Receipts, "max-receipts", 0, "limit on results kept under idempotency keys (default 1048576)")
	flags.IntVar(&limits.Parked, "max-parked", 0, "limit on requests waiting for a new leader's fence (default 262144)")
	flags.IntVar(&limits.Subscriptions, "max-subscriptions", 0, "limit on signal patterns and watches (default 262144)")
	byteSizeVar(flags, &limits.ValueBytes, "max-value-bytes", "quota for all values (default 256 MiB)")
	byteSizeVar(flags, &limits.StateBytes, "max-state-bytes",
		"quota for all state (default a third of the memory limit, or 4 GiB)")

	f.log.register(flags)
	registerHTTPFlags(flags, &f.cfg)
	registerFrontEndFlags(flags, &f.cfg)
}
