package httpapi_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/clustertest"
)

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	shownLine  = regexp.MustCompile(`(?m)^# (.*)$`)
	// What differs from run to run: secrets, tokens and leases.
	varying = regexp.MustCompile(`"(hold|session|token)":"[^"]*"|"lease_ms":\d+`)
)

// The shell blocks of a page run as one script, and its comments are what it prints.
func TestTheManualsCommands(t *testing.T) {
	t.Parallel()
	bash := need(t, "bash")
	need(t, "curl")
	need(t, "jq")
	node := at(t, clustertest.Start(t, withHTTP), 0) // its own, since the names are fixed
	for _, page := range []string{"http.md", "monitoring.md"} {
		var script, want string
		for _, block := range shellBlock.FindAllStringSubmatch(read(t, "../../docs/"+page), -1) {
			script += block[1]
		}
		for _, line := range shownLine.FindAllStringSubmatch(script, -1) {
			want += line[1] + "\n"
		}
		require.NotEmpty(t, want)
		script = strings.ReplaceAll(script, "localhost:21618", strings.TrimPrefix(node.base, "http://"))
		require.NotContains(t, script, "21618")
		cmd := exec.CommandContext(t.Context(), bash, "-euo", "pipefail", "-c", script)
		cmd.Dir = t.TempDir()
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, string(out))
		got := strings.ReplaceAll(string(out), "\n\n", "\n")
		require.Equal(t, varying.ReplaceAllString(want, "$1"), varying.ReplaceAllString(got, "$1"), page)
	}
}
