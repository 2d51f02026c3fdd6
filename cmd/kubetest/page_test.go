package kubetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var fenced = regexp.MustCompile("(?ms)^```\\w*\n(.*?)^```$")

// block returns the first block of docs/kubernetes.md with some text in it.
// TestTheManual fails if no test here asks for some block.
func block(t *testing.T, text string) string {
	t.Helper()
	for _, m := range fenced.FindAllStringSubmatch(string(readFile(t, checkout+"docs/kubernetes.md")), -1) {
		if strings.Contains(m[1], text) {
			return m[1]
		}
	}
	t.Fatalf("the page has no block with %q", text)
	return ""
}

// follow runs a block of the page in the cluster's folder. Its kubectl does
// nothing, and follow returns the arguments of each call.
func (c *cluster) follow(script string) (calls []string) {
	c.t.Helper()
	log := filepath.Join(c.t.TempDir(), "kubectl")
	prelude := `kubectl() { echo "$*" >>"$KUBECTL_LOG"; }` + "\n"
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", prelude+script)
	cmd.Dir = c.dir
	cmd.Env = []string{"KUBECTL_LOG=" + log, "PATH=" + c.bin + ":" + os.Getenv("PATH")}
	out, err := cmd.CombinedOutput()
	require.NoError(c.t, err, "%s", out)
	return strings.Split(strings.TrimSpace(string(readFile(c.t, log))), "\n")
}

var createSecret = regexp.MustCompile(`^create secret generic (\S+) --from-file[= ](\S+)`)

// createSecrets follows a block of the page, and stores the Secrets that it makes.
func (c *cluster) createSecrets(script string) {
	c.t.Helper()
	for _, call := range c.follow(script) {
		if m := createSecret.FindStringSubmatch(call); m != nil {
			c.putSecret(m[1], secret{filepath.Base(m[2]): readFile(c.t, filepath.Join(c.dir, m[2]))})
		}
	}
}
