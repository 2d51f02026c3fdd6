package gatewaytest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

// Program finds a Debian package's program. Without it the test is skipped, except in CI.
func Program(t *testing.T, name, pkg string) string {
	for _, path := range []string{name, "/usr/sbin/" + name} {
		if found, err := exec.LookPath(path); err == nil {
			return found
		}
	}
	missing := fmt.Sprintf("%s needs %s, from the Debian package %s", t.Name(), name, pkg)
	require.NotEqual(t, "true", os.Getenv("CI"), missing)
	fmt.Fprintln(os.Stderr, "SKIP:", missing)
	t.SkipNow()
	return ""
}

// Daemon runs a server until the test ends, and returns its address once it listens.
func Daemon(t *testing.T, host, port, path string, args ...string) string {
	cmd := exec.CommandContext(t.Context(), path, args...)
	cmd.Stderr = t.Output()
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	addr := net.JoinHostPort(host, port)
	testkit.Eventually(t, path+" listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return addr
}
