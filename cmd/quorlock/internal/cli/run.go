package cli

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/supervise"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

type runFlags struct {
	plan    supervise.Plan
	connect connectFlags
	lock    lockFlags
	script  string
	autoKey string
	names   []string
}

func runCommand(version string) *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:                   "run [flags] NAME... -- COMMAND [ARG...]",
		DisableFlagsInUseLine: true,
		Short:                 "Run a command under a lock: flock for many machines",
		Long: `Wait for a lock, run a command, and release the lock when the command and whatever it started
have ended. Several names are taken all together or not at all. The command finds its fencing
token in QUORLOCK_TOKEN.

With one name the -- may be left out, as in flock, whose -e, -F, --nb and --timeout work too.

If the lease cannot be renewed, the command's process group gets SIGTERM, then SIGKILL, and is
gone before anyone else can have the lock.

The exit status is the command's, or else: 1 busy (see -E), 2 misuse, 69 cluster unavailable,
75 lock lost, 77 permission denied, 126 command not executable, 127 command not found.`,
		Example: `  quorlock run jobs.backup -- ./backup.sh /srv
  quorlock run -n jobs.backup bash -c './backup.sh /srv'
  quorlock run -n -E 0 cron.report -- make report     # on every machine; skip if it is running
  quorlock run -w 30 db.users db.orders -- ./migrate  # both, or give up after 30 s
  quorlock run --limit 4 builds -c 'make && make test'
  quorlock run -n --auto-key cron. -- rsync -a /srv backup:`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.complete(cmd, args); err != nil {
				return usageError(cmd, err)
			}
			f.wire()
			if supervise.IsKeeper() {
				return supervise.Keep(cmd.Context(), &f.plan)
			}
			return supervise.Run(&f.plan)
		},
		Version: version,
	}
	flags := cmd.Flags()
	f.lock.register(flags)
	durationVar(flags, &f.plan.TTL, "ttl", "", defaultRunTTL,
		"the lease: how long the lock outlives a run that is killed or cut off")
	durationVar(flags, &f.plan.Grace, "grace", "", 0,
		"time from SIGTERM to SIGKILL as the lease runs out (default: a fifth of --ttl)")
	flags.StringVarP(&f.script, "command", "c", "", "run this with /bin/sh -c, in place of a COMMAND")
	flags.StringVar(&f.autoKey, "auto-key", "", "also lock this `prefix` followed by the command's words")
	flags.BoolVarP(&f.plan.ReleaseOnExit, "close", "o", false,
		"release as soon as the command exits, and leave its background processes be")
	flags.BoolVar(&f.plan.Verbose, "verbose", false, "say how long the lock took, or why it was not had")
	// An inherited QUORLOCK_SHARED or QUORLOCK_LIMIT would weaken a nested run's lock,
	// so the command does not inherit the variables of the flags above.
	flags.VisitAll(func(flag *pflag.Flag) { f.plan.Unset = append(f.plan.Unset, flagVariable(flag)) })
	f.connect.register(flags)
	registerFlockFlags(flags)
	flags.BoolP("version", "V", false, "print the version")
	return cmd
}

func (f *runFlags) complete(cmd *cobra.Command, args []string) error {
	f.names = args
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		f.names, f.plan.Command = args[:dash:dash], args[dash:]
	}
	switch {
	case f.autoKey == "--":
		return errors.New(`--auto-key takes a prefix, which may be ""`)
	case f.script != "" && len(f.plan.Command) > 0:
		return errors.New("give either -c or a command after --")
	case f.script != "":
		f.plan.Command = []string{"/bin/sh", "-c", f.script}
	case len(args) == 1 && len(f.plan.Command) == 0 && strings.Trim(args[0], "0123456789") == "":
		return fmt.Errorf("give a command after --; %w", errNoDescriptors)
	case len(f.plan.Command) == 0:
		return errors.New("give a command after --")
	}
	if !supervise.IsKeeper() {
		warnOfProgramAsName(f.names)
	}
	if cmd.Flags().Changed("auto-key") {
		f.names = append(f.names, autoKey(f.autoKey, f.plan.Command))
	}
	if !cmd.Flags().Changed("grace") {
		f.plan.Grace = supervise.DefaultGrace(f.plan.TTL)
	}
	switch {
	case len(f.names) == 0:
		return errors.New("give a name to lock")
	case f.plan.TTL < locks.MinSessionTTL || f.plan.TTL > locks.MaxSessionTTL:
		return fmt.Errorf("--ttl must be from %v to %v", locks.MinSessionTTL, locks.MaxSessionTTL)
	case f.plan.Grace > supervise.MaxGrace(f.plan.TTL):
		return fmt.Errorf("--grace %v needs a --ttl of at least %v", f.plan.Grace, 3*f.plan.Grace)
	}
	for _, name := range f.names {
		if problem := locks.NameProblem(name); problem != "" {
			return errors.New(problem)
		}
	}
	return f.lock.check()
}

// wire tells the plan how to reach the cluster and ask for the lock.
func (f *runFlags) wire() {
	plan := &f.plan
	plan.Auth, plan.ClientConfig = f.connect.auth, f.connect.config
	plan.Acquire = func(ctx context.Context, c *client.Client) (*client.Hold, error) {
		return f.lock.take(ctx, c, f.connect.timeout, f.names)
	}
	plan.BusyStatus = int(f.lock.busyStatus)
	// Quiet like flock, because cron mails whatever is printed.
	plan.QuietIfBusy = !plan.Verbose && !output.IsTerminal(os.Stderr) && len(f.names) == 1
}

// autoKey names a lock after a command. One too long for a name ends in its hash.
func autoKey(prefix string, command []string) string {
	name := prefix + strings.Join(command, " ")
	if len(name) <= locks.MaxName {
		return name
	}
	hash := fmt.Sprintf("#%x", sha256.Sum256([]byte(name)))
	return name[:locks.MaxName-len(hash)] + hash
}
