package jepsen

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

const runsFolder = "jepsen-runs"

// Main is the fault runner. It must be all that its program does, because a run
// starts that program again for each node and client.
func Main() {
	child.Main()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal does not wait for the verdict
	root := &cobra.Command{
		Use: "jepsen",
		Long: "Test Quorlock under faults.\n\n" +
			"Exits 0 for a pass, 1 for a violation, and 2 if nothing could be shown.",
		SilenceUsage: true, SilenceErrors: true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.AddCommand(runCommand(), checkCommand(), mutantsCommand())
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "jepsen:", err)
		if errors.Is(err, errViolation) {
			os.Exit(1)
		}
		os.Exit(2)
	}
}

func runCommand() *cobra.Command {
	var o options
	var upgrade bool
	var distance time.Duration
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a cluster and its clients under faults, and check what they saw",
		Long: "Run a cluster and its clients under faults, and check what they saw.\n\n" +
			"Faults: " + strings.Join(nemesis.Names(), ", ") + "\n\nWorkloads: " + strings.Join(workload.Names(), ", "),
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("seed") {
				o.Seed = rand.Uint64N(1_000_000)
			}
			if cmd.Flags().Changed("upgrade") {
				o.Upgrade = &upgrade
			}
			if cmd.Flags().Changed("distance") {
				o.Distance = &distance
			}
			return runTrial(cmd.Context(), o, cmd.OutOrStdout())
		},
	}
	f := cmd.Flags()
	f.DurationVar(&o.Duration, "duration", time.Minute, "how long new faults keep coming")
	f.Uint64Var(&o.Seed, "seed", 0, "draws the faults and the clients' choices (default: random)")
	f.IntVar(&o.Nodes, "nodes", 3, "3 or 5")
	f.StringSliceVar(&o.Faults, "faults", nil, "the faults to draw from (default: all)")
	f.StringSliceVar(&o.Workloads, "workloads", nil, "the workloads to run (default: all)")
	f.StringSliceVar(&o.Without, "without", nil, "faults and workloads to leave out")
	f.IntVar(&o.Load, "load", 1, "copies of each workload in each client")
	f.DurationVar(&o.Lease, "lease", 0, "the leader's lease (default: 300ms for an even seed, 1s for an odd one)")
	f.StringVar((*string)(&o.Credentials), "credentials", "",
		"tokens, certificates or none (default: certificates if 3 divides the seed, else tokens)")
	f.DurationVar(&distance, "distance", 0,
		"the round trip of every link (default: 30ms if 5 divides the seed, else none)")
	f.IntVar(&o.Fleet, "fleet", defaultFleet, "how many clients fleet-failover starts")
	f.BoolVar(&upgrade, "upgrade", false,
		"start as the release, and upgrade the nodes one by one (default: if 7 divides the seed)")
	f.StringVar(&o.Dir, "dir", runsFolder, "where runs are kept")
	return cmd
}

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Check a saved history.jsonl again, and write its report beside it",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return recheck(args[0], cmd.OutOrStdout()) },
	}
}

func mutantsCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "mutants [NAME...]",
		Short: "Plant bugs one at a time, and pass only if each is caught",
		RunE: func(cmd *cobra.Command, names []string) error {
			return runMutants(cmd.Context(), names, dir, cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVar(&dir, "dir", runsFolder, "where runs are kept")
	return cmd
}
