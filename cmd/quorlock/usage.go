package main

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/spf13/cobra"
)

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s\nsee \"%s --help\"", err, cmd.UseLine(), cmd.CommandPath())
}

var digitFlag = regexp.MustCompile(`^unknown shorthand flag: '\d' in (.*)`)

func flagError(cmd *cobra.Command, err error) error {
	if m := digitFlag.FindStringSubmatch(err.Error()); m != nil {
		err = fmt.Errorf("%s is read as a flag; put -- before it", m[1])
	}
	if err.Error() == "unknown flag: --token" && cmd.Flag("token-file") != nil {
		err = fmt.Errorf("%w; anyone could read it in ps, so put it in a file and give --token-file", err)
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

// refuseUnknownSubcommands mends cobra's answer to "value putt", which is help and success.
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
