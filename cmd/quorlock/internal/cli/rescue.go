package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/access"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
)

const rescueHelp = `

The old cluster must be stopped first. The new one has a new id, keeps values,
objects and sequences, and ends every session and hold. It grants nothing for
--hold-off, which must cover the longest session TTL or detached hold's TTL that any
client used; its tokens and sequences start above all earlier ones.`

type rescueFlags struct {
	cluster.Rescue
	json  bool
	flags *pflag.FlagSet
}

func (f *rescueFlags) register(flags *pflag.FlagSet) {
	f.flags = flags
	flags.StringVar(&f.DataDir, "data-dir", "quorlock-data", "the node's data folder")
	// Not --wait: a QUORLOCK_WAIT that was set for "run" would shorten it unasked.
	durationVar(flags, &f.Wait, "hold-off", "", 0,
		"how long to grant nothing (default: the longest lease found, and at least 1m)")
	flags.Uint64Var((*uint64)(&f.Above), "above", 0,
		"a number that tokens and sequences must exceed, if a clock is or was wrong")
	flags.BoolVar(&f.DryRun, "dry-run", false, "check and report everything, and write nothing")
	flags.BoolVar(&f.json, "json", false, "print JSON")
}

func (f *rescueFlags) rescue() cluster.Rescue {
	r := f.Rescue
	if f.flags.Changed("hold-off") {
		r.Wait = max(r.Wait, time.Millisecond) // zero would mean the default
	}
	return r
}

func restoreCommand() *cobra.Command {
	var f rescueFlags
	var id string
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a new cluster's first node from a backup",
		Long: `Make a new cluster's first node from a backup ("-" is standard input), in an empty data folder.` +
			rescueHelp,
		Example: `  quorlock restore locks.backup --dry-run    # only check the backup
  quorlock restore locks.backup --id n1 --data-dir /var/lib/quorlock`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			from := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer func() { _ = file.Close() }()
				from = file
			}
			return f.run(cmd.OutOrStdout(), func(r cluster.Rescue) (cluster.Rescued, error) {
				return cluster.Restore(from, id, r)
			})
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().StringVar(&id, "id", "n1", "the new node's name")
	return cmd
}

func recoverCommand() *cobra.Command {
	var f rescueFlags
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a stopped survivor the first node of a new cluster, when the quorum is lost for good",
		Long: `Make a stopped survivor the first node of a new cluster, when the quorum is lost for good.
With several survivors, choose the one whose --dry-run shows the highest term, then index.` + rescueHelp,
		Example: `  quorlock recover --data-dir /var/lib/quorlock --dry-run
  quorlock recover --data-dir /var/lib/quorlock --hold-off 2m`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.run(cmd.OutOrStdout(), cluster.Recover)
		},
	}
	f.register(cmd.Flags())
	return cmd
}

// run does a rescue and reports it. Even one that fails half-way leaves its files open to the folder's users.
func (f *rescueFlags) run(out io.Writer, rescue func(cluster.Rescue) (cluster.Rescued, error)) error {
	users, top, err := access.Of(f.DataDir)
	if err != nil {
		return err
	}
	done, err := rescue(f.rescue())
	if err == nil {
		err = f.report(out, done)
	}
	if f.DryRun || done.Node == "" { // it was refused before it wrote anything
		return err
	}
	return errors.Join(err, users.Apply(top))
}

type rescueView struct {
	Node           string         `json:"node"`
	Cluster        string         `json:"cluster,omitempty"` // the new one
	OldCluster     string         `json:"old_cluster"`
	Taken          time.Time      `json:"taken,omitzero"`
	Members        []string       `json:"members,omitempty"`
	Term           output.Decimal `json:"term,omitempty"`
	Index          output.Decimal `json:"index,omitempty"`
	Sessions       int            `json:"sessions"`
	Holds          int            `json:"holds"`
	Waiters        int            `json:"waiters"`
	Kept           int            `json:"kept"`
	Barred         int            `json:"barred"`
	TokensAbove    output.Decimal `json:"tokens_above"`
	HoldOffMS      int64          `json:"hold_off_ms"`
	LongestLeaseMS int64          `json:"longest_lease_ms"`
}

func (f *rescueFlags) report(out io.Writer, r cluster.Rescued) error {
	if f.json {
		view := rescueView{
			Node: r.Node, OldCluster: r.OldCluster, Taken: r.Taken, Members: r.Members,
			Term: output.Decimal(r.Term), Index: output.Decimal(r.Index),
			Sessions: r.Sessions, Holds: r.Holds, Waiters: r.Waiters, Kept: r.Kept, Barred: r.Barred,
			TokensAbove: output.Decimal(r.Floor),
			HoldOffMS:   r.Wait.Milliseconds(), LongestLeaseMS: r.LongestLease.Milliseconds(),
		}
		if !f.DryRun {
			view.Cluster = r.Cluster
		}
		return output.JSON(out, view)
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if r.Taken.IsZero() {
		fmt.Fprintf(table, "found\tnode %s of cluster %s (%s), at term %d, index %d\n", r.Node, r.OldCluster,
			strings.Join(r.Members, ", "), r.Term, r.Index)
	} else {
		fmt.Fprintf(table, "found\ta backup of cluster %s, taken %s\n", r.OldCluster, r.Taken.Format(time.RFC3339))
	}
	fmt.Fprintf(table, "ends\tsessions: %d, holds: %d, waiters: %d\n", r.Sessions, r.Holds, r.Waiters)
	fmt.Fprintf(table, "keeps\tvalues, objects, sequences and other records: %d\n", r.Kept)
	fmt.Fprintf(table, "tokens\tstart above %d\n", r.Floor)
	fmt.Fprintf(table, "holds off\t%v before it grants; the longest lease found is %v, and later ones are not known\n",
		r.Wait, r.LongestLease)
	if r.Barred > 0 {
		fmt.Fprintf(table, "bars\tnames held on longer leases than that, until those end: %d\n", r.Barred)
	}
	if f.DryRun {
		fmt.Fprintln(table, "\nThis was a dry run: nothing was written.")
	} else {
		fmt.Fprintf(table, "\n%s now holds %s, the only node of cluster %s.\n", f.DataDir, r.Node, r.Cluster)
		fmt.Fprintln(table, "Start it, start the others on empty data folders with --join, and restart the clients.")
	}
	return table.Flush()
}
