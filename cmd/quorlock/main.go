// Command quorlock runs the nodes of a lock cluster, and is a client of one.
package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
)

func main() { os.Exit(execute(os.Args[1:])) }

func execute(args []string) int {
	root := rootCommand()
	if isKeeper() {
		args = args[1:]
	}
	root.SetArgs(withRunSeparator(root, args))
	cmd, err := root.ExecuteC()
	exit := exitFor(err)
	if exit.err != nil {
		complain(os.Stderr, exit.err.Error())
	}
	if exit.err != nil && exit.status == exitDenied && reliesOnTokenVariable(cmd) {
		complain(os.Stderr, tokenHint)
	}
	return exit.status
}

// complain prints a message, which may quote what others have stored.
func complain(w io.Writer, message string) {
	fmt.Fprintln(w, "quorlock:", escapeUnprintable(strings.TrimRight(message, "\n"), "\n\t"))
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "quorlock",
		Short: "A replicated lock cluster that answers from memory",
		Long: `Quorlock is a replicated lock cluster that answers from memory.

Every flag can be set in the environment: QUORLOCK_SERVERS for --servers.
Durations may be typed as 10, 0.5, 10s or 250ms.`,
		Example: `  quorlock dev                              # three nodes on this machine
  quorlock run jobs.backup -- ./backup.sh   # one at a time, across machines
  quorlock ls                               # who holds what`,
		Version:           buildVersion(),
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
	group("Start nodes", devCommand(), serverCommand())
	group("Take locks", runCommand(), acquireCommand(), extendCommand(), releaseCommand(), priorityCommand())
	group("Look at locks", lsCommand(), showCommand(), validateCommand(), watchCommand(), leaderCommand())
	group("Share data", valueCommand(), counterCommand(), nextCommand(), signalCommand())
	group("Operate a cluster", statusCommand(), statsCommand(), benchCommand(), healthCommand(), membersCommand(),
		breakCommand(), endSessionCommand(), backupCommand(), restoreCommand(), recoverCommand())
	group("Secure a cluster", certsCommand(), tokensCommand())
	root.AddCommand(versionCommand())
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
