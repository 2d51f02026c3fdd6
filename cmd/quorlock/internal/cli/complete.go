package cli

import (
	"context"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

const argumentKey = "first argument"

// These annotate a client command with what the shell should offer as its first argument.
var (
	takesHeldName = map[string]string{argumentKey: "held name"}
	takesMember   = map[string]string{argumentKey: "member"}
	takesFile     = map[string]string{argumentKey: "file"}
)

// plainWord is what is safe to offer: some shells expand it, and anyone may name a lock.
var plainWord = regexp.MustCompile(`^[\pL\pN_./:@+,=-]+$`)

// completeFirstArgument reports no error, because a shell has no place for one.
func completeFirstArgument(connect *connectFlags) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, prefix string) (words []string, _ cobra.ShellCompDirective) {
		var candidates []string
		switch kind := cmd.Annotations[argumentKey]; {
		case kind == "" || len(args) > 0:
		case kind == takesFile[argumentKey]:
			return nil, cobra.ShellCompDirectiveDefault
		case flagsFromEnvironment(cmd.Flags()) == nil:
			candidates = askCandidates(connect, kind, prefix)
		}
		for _, word := range candidates {
			if plainWord.MatchString(word) {
				words = append(words, word)
			}
		}
		return words, cobra.ShellCompDirectiveNoFileComp
	}
}

func askCandidates(connect *connectFlags, kind, prefix string) (words []string) {
	cfg, err := connect.config()
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), min(cfg.Timeout/4, maxCompletionTimeout))
	defer cancel()
	cfg.Lazy = true
	c, err := client.Dial(ctx, cfg)
	if err != nil {
		return nil
	}
	defer func() { _ = c.Close() }()
	if kind == takesMember[argumentKey] {
		status, _ := c.Status(ctx)
		for _, m := range status.Members {
			words = append(words, m.ID)
		}
		return words
	}
	page, _, _ := c.List(ctx, prefix, "", 0)
	for _, lock := range page {
		words = append(words, lock.Name)
	}
	return words
}

func completeFlag(cmd *cobra.Command, flag string, choices ...string) {
	// This fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}
