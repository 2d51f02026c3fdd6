package cli

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/supervise"
)

// tokenHint exists because other tools take a credential from a variable of such a name.
const tokenHint = supervise.TokenVariable +
	` is not a credential: it is the fencing token that "run" gives its command. ` +
	"Put an access token in a file, and name that with --token-file or QUORLOCK_TOKEN_FILE"

// reliesOnTokenVariable reports whether the variable is all that a command has for a credential.
func reliesOnTokenVariable(cmd *cobra.Command) bool {
	tokens, cert := cmd.Flag("token-file"), cmd.Flag("tls-cert")
	return os.Getenv(supervise.TokenVariable) != "" && tokens != nil && !tokens.Changed && !cert.Changed
}
