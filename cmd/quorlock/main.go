// Command quorlock runs the nodes of a lock cluster, and is a client of one.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func main() { os.Exit(execute(os.Args[1:])) }

// exitError ends the program with a status of its own, silently if err is nil.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

func execute(args []string) int {
	root := &cobra.Command{
		Use:               "quorlock",
		Short:             "A replicated lock cluster that answers from memory",
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return flagsFromEnvironment(cmd.Flags()) },
	}
	root.AddCommand(serverCommand())
	root.AddCommand(securityCommands()...)
	root.AddCommand(operatorCommands()...)
	root.SetArgs(args)
	err := root.Execute()
	if err == nil {
		return 0
	}
	exit := exitError{2, err}
	if errors.As(err, &exit); exit.err != nil {
		fmt.Fprintln(os.Stderr, "quorlock:", err)
	}
	return exit.status
}
