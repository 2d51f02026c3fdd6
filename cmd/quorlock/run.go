package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/locks"
)

// The statuses that a shell gives a command that it cannot start.
const (
	exitCannotRun = 126
	exitNoCommand = 127
)

// runPlan is what run was asked to do. Its keeper reads the same command line.
type runPlan struct {
	connect    connectFlags
	terms      lockTerms
	ttl, grace time.Duration
	script     string
	autoKey    string
	leaveRest  bool
	verbose    bool

	names, command []string
	ownVariables   []string // those of the flags that are about this lock alone
}

func runCommand() *cobra.Command {
	var p runPlan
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
			if err := p.complete(cmd, args); err != nil {
				return usageError(cmd, err)
			}
			if isKeeper() {
				return keep(cmd.Context(), &p)
			}
			return runJob(&p)
		},
		Version: buildVersion(),
	}
	flags := cmd.Flags()
	p.terms.register(flags)
	durationVar(flags, &p.ttl, "ttl", "", 10*time.Second, "the lease: how long the lock outlives a run that is killed or cut off")
	durationVar(flags, &p.grace, "grace", "", 0, "time from SIGTERM to SIGKILL as the lease runs out (default: a fifth of --ttl)")
	flags.StringVarP(&p.script, "command", "c", "", "run this with /bin/sh -c, in place of a COMMAND")
	flags.StringVar(&p.autoKey, "auto-key", "", "also lock this `prefix` followed by the command's words")
	flags.BoolVarP(&p.leaveRest, "close", "o", false, "release as soon as the command exits, and leave its background processes be")
	flags.BoolVar(&p.verbose, "verbose", false, "say how long the lock took, or why it was not had")
	flags.VisitAll(func(f *pflag.Flag) { p.ownVariables = append(p.ownVariables, flagVariable(f)) })
	p.connect.register(flags)
	registerFlockFlags(flags)
	flags.BoolP("version", "V", false, "print the version")
	return cmd
}

func (p *runPlan) complete(cmd *cobra.Command, args []string) error {
	p.names = args
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		p.names, p.command = args[:dash:dash], args[dash:]
	}
	switch {
	case p.autoKey == "--":
		return errors.New(`--auto-key takes a prefix, which may be ""`)
	case p.script != "" && len(p.command) > 0:
		return errors.New("give either -c or a command after --")
	case p.script != "":
		p.command = []string{"/bin/sh", "-c", p.script}
	case len(args) == 1 && len(p.command) == 0 && strings.Trim(args[0], "0123456789") == "":
		return fmt.Errorf("give a command after --; %w", errNoDescriptors)
	case len(p.command) == 0:
		return errors.New("give a command after --")
	}
	if !isKeeper() {
		warnOfProgramAsName(p.names)
	}
	if cmd.Flags().Changed("auto-key") {
		p.names = append(p.names, autoKey(p.autoKey, p.command))
	}
	if !cmd.Flags().Changed("grace") {
		p.grace = p.ttl / 5
	}
	switch {
	case len(p.names) == 0:
		return errors.New("give a name to lock")
	case p.ttl < locks.MinSessionTTL || p.ttl > locks.MaxSessionTTL:
		return fmt.Errorf("--ttl must be from %v to %v", locks.MinSessionTTL, locks.MaxSessionTTL)
	case p.grace > p.ttl/3: // a healthy lease is renewed with two thirds of it left
		return fmt.Errorf("--grace %v needs a --ttl of at least %v", p.grace, 3*p.grace)
	}
	for _, name := range p.names {
		if problem := locks.NameProblem(name); problem != "" {
			return errors.New(problem)
		}
	}
	return p.terms.check()
}

// environment is the job's. An inherited QUORLOCK_SHARED or QUORLOCK_LIMIT would
// weaken a nested run's lock, so only the way to the cluster is passed on.
func (p *runPlan) environment(token uint64) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == tokenVariable || slices.Contains(p.ownVariables, name)
	})
	return append(env, fmt.Sprint(tokenVariable, "=", token))
}

// margin is how long before the lease's end the job gets SIGKILL.
func (p *runPlan) margin() time.Duration { return min(p.ttl/10, 500*time.Millisecond) }

// autoKey names a lock after a command. One too long for a name ends in its hash.
func autoKey(prefix string, command []string) string {
	name := prefix + strings.Join(command, " ")
	if len(name) <= locks.MaxName {
		return name
	}
	hash := fmt.Sprintf("#%x", sha256.Sum256([]byte(name)))
	return name[:locks.MaxName-len(hash)] + hash
}

// defaultPath is searched when there is no PATH, as after "env -i".
var defaultPath = []string{"/usr/local/bin", "/usr/bin", "/bin"}

// findProgram looks for a command as a shell would.
func findProgram(name string) (string, error) {
	if os.Getenv("PATH") == "" && !strings.Contains(name, "/") {
		for _, dir := range defaultPath {
			if path, err := exec.LookPath(dir + "/" + name); err == nil {
				return path, nil
			}
		}
	}
	path, err := exec.LookPath(name)
	if err == nil || errors.Is(err, exec.ErrDot) { // the user's PATH says so
		return path, nil
	}
	return "", cannotStart(name, errors.Unwrap(err))
}

func cannotStart(name string, err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitError{exitNoCommand, fmt.Errorf("%s: command not found", name)}
	}
	return exitError{exitCannotRun, fmt.Errorf("%s: %w", name, err)}
}
