package e2e

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

const testToken = "a-token-that-is-long-enough-for-a-test"

// startWithToken starts one node, and gives the token to Go clients but not to commands.
func startWithToken(t *testing.T) (c *harness.Cluster, tokenFile string) {
	tokenFile = filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokenFile, []byte(testToken+"\n"), 0o600))
	c = harness.NewCluster(t, 1, "--token-file", tokenFile)
	c.ClientConfig = func(cfg *client.Config) { cfg.Auth.Token = testToken }
	c.Start()
	return c, tokenFile
}

func TestACredentialMayComeFromAPipe(t *testing.T) {
	t.Parallel()
	c, _ := startWithToken(t)
	for _, command := range []string{
		"status", "acquire --ttl 1 -s a", "run b true", "bench --clients 2 --duration 0.02 --warm-up 0",
	} {
		for _, script := range []string{
			`quorlock --token-file <(echo $T) $C`,
			`echo $T | quorlock --token-file /dev/stdin $C`,
			`mkfifo fifo; echo $T >fifo & QUORLOCK_TOKEN_FILE=fifo quorlock $C`,
		} {
			cmd := c.Command("bash", "-c", script)
			cmd.Dir, cmd.Env = t.TempDir(), append(cmd.Env, "T="+testToken, "C="+command)
			o := harness.Start(t, cmd).Wait(t)
			require.Zero(t, o.Status, "%s: %s: %v", command, script, o)
		}
	}
}

func TestTheTokenVariableIsNotTakenForACredential(t *testing.T) {
	t.Parallel()
	c, tokenFile := startWithToken(t)
	require.NotContains(t, c.Run(t, "ls").Stderr, "QUORLOCK_TOKEN")
	require.Contains(t, c.Run(t, "ls", "--token", testToken).Stderr, "give --token-file")

	c.ClientEnv = []string{"QUORLOCK_TOKEN=" + testToken}
	for _, args := range [][]string{{"ls"}, {"status"}, {"run", "a", "true"}} {
		o := c.Run(t, args...)
		require.Equal(t, exit.Denied, o.Status, "%v", o)
		require.Contains(t, o.Stderr, `QUORLOCK_TOKEN is not a credential: it is the fencing token`)
		require.NotContains(t, o.Stderr, testToken)
	}
	require.Equal(t, harness.Outcome{}, c.Run(t, "run", "--token-file", tokenFile, "a", "true"))
	c.Spawn(t, harness.NewCluster(t, 1).Nodes[0].Args()...).AwaitOutput(t, "is not a credential")
}

func TestSIGHUPReloads(t *testing.T) {
	t.Parallel()
	c, tokenFile := startWithToken(t)
	n := c.Nodes[0]
	added := filepath.Join(t.TempDir(), "added")
	require.NoError(t, os.WriteFile(added,
		[]byte(credentialTool(t, "tokens", "add", "ada", "--file", tokenFile)), 0o600))
	n.Signal(t, syscall.SIGHUP)
	n.AwaitOutput(t, "read the credentials again")
	c.Must(t, "next", "x", "--token-file", added)

	require.NoError(t, os.Remove(tokenFile))
	n.Signal(t, syscall.SIGHUP)
	n.AwaitOutput(t, "got SIGHUP, but cannot reload")
	c.Must(t, "next", "x", "--token-file", added)
	require.Zero(t, n.Stop().Status)
}

func TestARenewalSaysWhatItKept(t *testing.T) {
	t.Parallel()
	certs := func(args ...string) string { return credentialTool(t, append([]string{"certs"}, args...)...) }
	dir := "--dir=" + string(newAuthority(t))
	first := certs("client", "billing", dir, "--prefix", "billing.", "--days", "30")
	require.Contains(t, first, "for billing.*.")
	require.Contains(t, certs("client", "billing", dir, "--replace"), "for billing.*.")
	require.Contains(t, certs("client", "billing", dir, "--replace", "--reset"), "for every name.")
}
