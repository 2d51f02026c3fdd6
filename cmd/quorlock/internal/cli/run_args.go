package cli

// run has two forms: its own, NAME... -- COMMAND or NAME... -c SCRIPT, with flags
// anywhere among the names; and flock's, NAME COMMAND [ARG...]. A command line in
// flock's form is given its "--" before anything else reads it.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/supervise"
)

// takesScript matches programs whose -c is their own.
var takesScript = regexp.MustCompile(
	`^(sh|ash|dash|r?bash|m?ksh|zsh|t?csh|fish|pwsh|busybox|python[\d.]*|pypy[\d.]*|psql|su|runuser|flock)$`)

// withRunSeparator returns a whole command line, in run's own form if it was in flock's.
func withRunSeparator(root *cobra.Command, args []string) []string {
	cmd, rest, err := root.Find(args)
	if err != nil || cmd.Name() != "run" {
		return args
	}
	command := flockCommand(rest)
	if command == nil {
		return args
	}
	return slices.Concat([]string{"run"}, rest[:len(rest)-len(command)], []string{"--"}, command)
}

// flockCommand returns the end of run's arguments that is a command in flock's form, or nil.
func flockCommand(args []string) []string {
	if os.Getenv("QUORLOCK_COMMAND") != "" {
		return nil
	}
	fromName := readRunArgs(args, false)
	if !fromName.onlyWordsFollow() {
		return nil
	}
	afterName := readRunArgs(fromName.words[1:], false)
	if !afterName.onlyWordsFollow() {
		return nil
	}
	command := afterName.words
	var isCommand bool
	switch own := readRunArgs(command, true); {
	case own.err != nil: // the command's flags, or else a mistyped flag of run
		isCommand = isProgram(command[0]) || !slices.Contains(command, "--") && !slices.Contains(command, "-c")
	case own.dash && own.script:
		isCommand = isProgram(command[0])
	case own.dash:
	case own.script:
		isCommand = strings.Contains(command[0], "/") && isProgram(command[0]) ||
			slices.ContainsFunc(own.words, func(word string) bool {
				return takesScript.MatchString(filepath.Base(word))
			})
	default:
		isCommand = true
	}
	if !isCommand {
		return nil
	}
	return command
}

// runArgs is what run's flags make of some arguments.
type runArgs struct {
	words                 []string // those that are not flags
	dash, script, autoKey bool
	err                   error
}

// readRunArgs stops at the first word, unless flags may be interspersed. It sets nothing.
func readRunArgs(args []string, interspersed bool) (r runArgs) {
	cmd := runCommand("")
	cmd.InitDefaultHelpFlag()
	flags := cmd.Flags()
	flags.SetInterspersed(interspersed)
	r.err = flags.ParseAll(args, func(f *pflag.Flag, _ string) error {
		r.script = r.script || f.Name == "command"
		r.autoKey = r.autoKey || f.Name == "auto-key"
		return nil
	})
	r.words, r.dash = flags.Args(), flags.ArgsLenAtDash() >= 0
	return r
}

// onlyWordsFollow is false with --auto-key too, which makes the first name optional.
func (r runArgs) onlyWordsFollow() bool {
	return r.err == nil && !r.dash && !r.script && !r.autoKey && len(r.words) > 0
}

func isProgram(word string) bool {
	_, err := supervise.FindProgram(word)
	return err == nil
}

// warnOfProgramAsName is for "run job ssh host -- uptime", which has always meant three names.
func warnOfProgramAsName(names []string) {
	if len(names) > 1 && isProgram(names[1]) && !isProgram(names[0]) {
		output.Warn(fmt.Sprintf("%q is taken as a name to lock. If it is the command, put -- before it; "+
			"if it is a name, put it first to silence this", names[1]))
	}
}

// registerFlockFlags adds the rest of flock's flags. They are hidden, and so have no variables.
func registerFlockFlags(flags *pflag.FlagSet) {
	synonyms := map[string]string{"timeout": "wait", "nb": "nonblock", "nonblocking": "nonblock"}
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if own, ok := synonyms[name]; ok {
			name = own
		}
		return pflag.NormalizedName(name)
	})
	hidden := func(name, short string, set func(value string) error) {
		flags.BoolFuncP(name, short, "", set)
		flags.Lookup(name).Hidden = true
	}
	hidden("e", "e", func(value string) error { return flags.Set("exclusive", value) })
	// People use -F so that signals reach the command. Here they always do.
	hidden("no-fork", "F", func(string) error { return nil })
	hidden("unlock", "u", func(string) error { return errNoDescriptors })
}

var errNoDescriptors = errors.New(`a lock is not tied to a file descriptor; to hold one across commands, ` +
	`see "quorlock acquire" and "quorlock release"`)
