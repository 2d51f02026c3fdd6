package main

import (
	"os"

	"github.com/spf13/cobra"
)

// tokenVariable is where run gives its command the fencing token. Other tools
// take a credential from a variable of such a name.
const tokenVariable = "QUORLOCK_TOKEN"

const tokenHint = tokenVariable + ` is not a credential: it is the fencing token that "run" gives its command. ` +
	"Put an access token in a file, and name that with --token-file or QUORLOCK_TOKEN_FILE"

// reliesOnTokenVariable reports whether the variable is all that a command has for a credential.
func reliesOnTokenVariable(cmd *cobra.Command) bool {
	tokens, cert := cmd.Flag("token-file"), cmd.Flag("tls-cert")
	return os.Getenv(tokenVariable) != "" && tokens != nil && !tokens.Changed && !cert.Changed
}
