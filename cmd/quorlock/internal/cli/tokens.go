package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cluster/auth"
)

func tokensCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "tokens",
		Short: "Add access tokens to the nodes' token file, and remove them",
		Example: `  quorlock tokens add nodes --role node --file tokens > /dev/null
  quorlock tokens add billing --prefix billing. --file tokens > billing.token
  quorlock tokens remove billing --file tokens`,
	}
	cmd.PersistentFlags().StringVar(&path, "file", "tokens", "the nodes' token file")
	cmd.AddCommand(tokensAddCommand(&path), &cobra.Command{
		Use:   "remove NAME",
		Short: "Remove a token",
		Args:  takes(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return editTokens(path, func(file []byte) ([]byte, error) { return auth.RemoveToken(file, args[0]) })
		},
	})
	return cmd
}

func tokensAddCommand(path *string) *cobra.Command {
	var id auth.Identity
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a random token, and print it",
		Args:  takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var secret string
			id.Name = args[0]
			err := editTokens(*path, func(file []byte) (edited []byte, err error) {
				secret, edited, err = auth.AddToken(file, id)
				return edited, err
			})
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), secret)
			}
			return err
		},
	}
	cmd.Flags().StringVar((*string)(&id.Role), "role", string(auth.Client), "client, admin or node")
	completeFlag(cmd, "role", string(auth.Client), string(auth.Admin), string(auth.Node))
	prefixFlag(cmd, &id)
	return cmd
}

// editTokens writes in place, so that the file keeps its owner: a node that
// could not read the new one would go on with the old tokens.
func editTokens(path string, edit func([]byte) ([]byte, error)) error {
	file, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if file, err = edit(file); err != nil {
		return fmt.Errorf("token file %s: %w", path, err)
	}
	return os.WriteFile(path, file, 0o600)
}
