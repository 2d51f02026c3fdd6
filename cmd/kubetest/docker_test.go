package kubetest

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// waitTimeout bounds every wait. It allows for a starved machine.
const waitTimeout = 90 * time.Second

// tryDocker returns standard output, and an error that has standard error.
func tryDocker(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "docker", args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("docker %s: %w: %s%s", strings.Join(args, " "), err, out, &stderr)
	}
	return string(out), err
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	out, err := tryDocker(args...)
	require.NoError(t, err)
	return strings.TrimSpace(out)
}

func logs(container string) string {
	out, _ := exec.Command("docker", "logs", "--tail", "60", container).CombinedOutput()
	return string(out)
}

// removeLater removes a container when the test ends, and shows its log after a failure.
func removeLater(t *testing.T, container string) {
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s:\n%s", container, logs(container))
		}
		_, _ = tryDocker("rm", "--force", "--volumes", container)
	})
}

// network is a Docker network with no way out. The test itself is at its gateway.
type network struct {
	name    string
	gateway netip.Addr
	last    netip.Addr
}

func newNetwork(t *testing.T, name string) *network {
	t.Helper()
	// Docker knows which subnet is free, but takes --ip only in one that it was given.
	docker(t, "network", "create", "--internal", name)
	subnet := docker(t, "network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", name)
	docker(t, "network", "rm", name)
	gateway := netip.MustParsePrefix(subnet).Addr().Next()
	docker(t, "network", "create", "--internal", "--subnet", subnet, "--gateway", gateway.String(), name)
	t.Cleanup(func() { docker(t, "network", "rm", name) })
	return &network{name, gateway, gateway}
}

// newAddress returns one that no container has had.
func (n *network) newAddress() netip.Addr {
	n.last = n.last.Next()
	return n.last
}

// await repeats a check until it passes.
func await(t *testing.T, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(waitTimeout); ; time.Sleep(100 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if t.Failed() || time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
	}
}
