package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

const testToken = "a-token-that-is-long-enough-for-a-test"

// startWithToken starts one node, and gives the token to Go clients but not to commands.
func startWithToken(t *testing.T) (c *testCluster, tokenFile string) {
	tokenFile = filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokenFile, []byte(testToken+"\n"), 0o600))
	c = newCluster(t, 1, "--token-file", tokenFile)
	c.clientConfig = func(cfg *client.Config) { cfg.Auth.Token = testToken }
	c.start()
	return c, tokenFile
}

func TestACredentialMayComeFromAPipe(t *testing.T) {
	t.Parallel()
	c, _ := startWithToken(t)
	for _, command := range []string{"status", "acquire --ttl 1 -s a", "run b true", "bench --clients 2 --duration 0.02 --warm-up 0"} {
		for _, script := range []string{
			`quorlock --token-file <(echo $T) $C`,
			`echo $T | quorlock --token-file /dev/stdin $C`,
			`mkfifo fifo; echo $T >fifo & QUORLOCK_TOKEN_FILE=fifo quorlock $C`,
		} {
			cmd := c.command("bash", "-c", script)
			cmd.Dir, cmd.Env = t.TempDir(), append(cmd.Env, "T="+testToken, "C="+command)
			o := startProcess(t, cmd).wait(t)
			require.Zero(t, o.status, "%s: %s: %v", command, script, o)
		}
	}
}

func TestTheTokenVariableIsNotTakenForACredential(t *testing.T) {
	t.Parallel()
	c, tokenFile := startWithToken(t)
	require.NotContains(t, c.run(t, "ls").stderr, tokenVariable)
	require.Contains(t, c.run(t, "ls", "--token", testToken).stderr, "give --token-file")

	c.clientEnv = []string{tokenVariable + "=" + testToken}
	for _, args := range [][]string{{"ls"}, {"status"}, {"run", "a", "true"}} {
		o := c.run(t, args...)
		require.Equal(t, exitDenied, o.status, "%v", o)
		require.Contains(t, o.stderr, tokenHint)
		require.NotContains(t, o.stderr, testToken)
	}
	require.Equal(t, outcome{}, c.run(t, "run", "--token-file", tokenFile, "a", "true"))
	c.spawn(t, newCluster(t, 1).nodes[0].args()...).awaitOutput(t, "is not a credential")
}

func TestSIGHUPReloads(t *testing.T) {
	t.Parallel()
	c, tokenFile := startWithToken(t)
	n := c.nodes[0]
	added := filepath.Join(t.TempDir(), "added")
	require.NoError(t, os.WriteFile(added, []byte(credentialTool(t, "tokens", "add", "ada", "--file", tokenFile)), 0o600))
	n.signal(t, syscall.SIGHUP)
	n.awaitOutput(t, "read the credentials again")
	c.must(t, "next", "x", "--token-file", added)

	require.NoError(t, os.Remove(tokenFile))
	n.signal(t, syscall.SIGHUP)
	n.awaitOutput(t, "got SIGHUP, but cannot reload")
	c.must(t, "next", "x", "--token-file", added)
	require.Zero(t, n.stop().status)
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
