package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s\nsee \"%s --help\"", err, cmd.UseLine(), cmd.CommandPath())
}

// flagError adds advice for a negative number that was read as a flag, and for --token.
func flagError(cmd *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		name, shorthands := unknown.GetSpecifiedName(), unknown.GetSpecifiedShortnames()
		switch {
		case shorthands != "" && '0' <= name[0] && name[0] <= '9':
			err = fmt.Errorf("-%s is read as a flag; put -- before it", shorthands)
		case name == "token" && cmd.Flag("token-file") != nil:
			err = fmt.Errorf("%w; anyone could read it in ps, so put it in a file and give --token-file", err)
		}
	}
	return usageError(cmd, err)
}

// takes checks for from least to most arguments.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usageError(cmd, errors.New("an argument is missing"))
		case len(args) > most:
			return usageError(cmd, fmt.Errorf("unexpected argument %q", args[most]))
		}
		return nil
	}
}

// refuseUnknownSubcommands makes "value putt" an error. Cobra would print help and exit 0.
func refuseUnknownSubcommands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.HasSubCommands() {
			continue
		}
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unknown command %q\nsee \"%s --help\"", args[0], cmd.CommandPath())
			}
			return nil
		}
		if !cmd.Runnable() {
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
}
