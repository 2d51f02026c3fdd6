package main

import (
	"context"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

// completeHeldNames has the shell offer held locks as the first argument. It
// reports no error, because a shell has no place for one.
func completeHeldNames(connect *connectFlags) cobra.CompletionFunc {
	const directive = cobra.ShellCompDirectiveNoFileComp
	return func(cmd *cobra.Command, args []string, prefix string) (names []string, _ cobra.ShellCompDirective) {
		if len(args) > 0 || flagsFromEnvironment(cmd.Flags()) != nil {
			return nil, directive
		}
		cfg, err := connect.config()
		if err != nil {
			return nil, directive
		}
		ctx, cancel := context.WithTimeout(context.Background(), min(cfg.Timeout/4, 5*time.Second))
		defer cancel()
		cfg.Lazy = true
		cl, err := client.Dial(ctx, cfg)
		if err != nil {
			return nil, directive
		}
		defer func() { _ = cl.Close() }()
		page, _, _ := cl.List(ctx, prefix, "", 0)
		for _, lock := range page {
			// Some shells expand what they are offered, and anyone may name a lock.
			if plainName.MatchString(lock.Name) {
				names = append(names, lock.Name)
			}
		}
		return names, directive
	}
}

var plainName = regexp.MustCompile(`^[\pL\pN_./:@+,=-]+$`)
