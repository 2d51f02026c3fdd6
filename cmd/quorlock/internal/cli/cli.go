// Package cli is the command line of quorlock: its commands, their flags, and what they print.
package cli

import (
	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/supervise"
)

// Main runs a command line, given without the program's name, and returns the exit status.
func Main(version string, args []string) int {
	root := rootCommand(version)
	if supervise.IsKeeper() {
		args = args[1:]
	}
	root.SetArgs(withRunSeparator(root, args))
	cmd, err := root.ExecuteC()
	result := exit.For(err)
	if result.Err != nil {
		output.Warn(result.Err.Error())
	}
	if result.Err != nil && result.Status == exit.Denied && reliesOnTokenVariable(cmd) {
		output.Warn(tokenHint)
	}
	return result.Status
}

// Examples returns the examples in the help of every command, for the manual's tests.
func Examples() (examples string) {
	eachCommand(rootCommand(""), func(cmd *cobra.Command) { examples += cmd.Example + "\n" })
	return examples
}

// Help lists commands in the order in which they are added. The setting is global, so it is made once.
func init() { cobra.EnableCommandSorting = false }

func rootCommand(version string) *cobra.Command {
	root := &cobra.Command{
		Use:   "quorlock",
		Short: "A replicated lock cluster that answers from memory",
		Long: `Quorlock is a replicated lock cluster that answers from memory.

Every flag can be set in the environment: QUORLOCK_SERVERS for --servers.
Durations may be typed as 10, 0.5, 10s or 250ms.`,
		Example: `  quorlock dev                              # three nodes on this machine
  quorlock run jobs.backup -- ./backup.sh   # one at a time, across machines
  quorlock ls                               # who holds what`,
		Version:           version,
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return flagsFromEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(flagError)
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Start nodes", devCommand(), serverCommand(version))
	group("Take locks", runCommand(version), acquireCommand(), extendCommand(), releaseCommand(), priorityCommand())
	group("Look at locks", lsCommand(), showCommand(), validateCommand(), watchCommand(), leaderCommand())
	group("Share data", valueCommand(), counterCommand(), nextCommand(), signalCommand())
	group("Operate a cluster", statusCommand(), statsCommand(), benchCommand(), healthCommand(), membersCommand(),
		breakCommand(), endSessionCommand(), backupCommand(), restoreCommand(), recoverCommand())
	group("Secure a cluster", certsCommand(), tokensCommand())
	root.AddCommand(versionCommand(version))
	root.InitDefaultCompletionCmd()
	refuseUnknownSubcommands(root)
	eachCommand(root, acceptYesAndNo)
	return root
}

// eachCommand visits a command and all below it.
func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		eachCommand(sub, visit)
	}
}
