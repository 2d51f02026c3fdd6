package kubetest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The exit statuses of quorlock's commands.
const (
	exitBusy        = 1
	exitUnavailable = 69
	exitDenied      = 77
)

// appToken is the file in which the page puts an application's token.
const appToken = "billing.token"

func TestLocksOutlastWhatKubernetesDoesToPods(t *testing.T) {
	c := newCluster(t, render(t, base))

	step(t, "the pods start before their names resolve")
	c.createSecrets(block(t, "kubectl apply -k deploy/kubernetes"))
	c.freezeDNS()
	c.startAll()
	c.requireAliveAndNotReady()
	c.thawDNS()
	c.awaitReady()
	c.awaitMembers()

	step(t, "a stranger is refused, and a token added to the Secret is taken without a restart")
	_, err := c.runClient(c.inside, "", "status")
	requireExit(t, exitDenied, err)
	c.createSecrets(block(t, "tokens add billing"))
	c.createSecrets(block(t, "tokens add prometheus"))
	c.scrape(block(t, "scrape_configs"))

	step(t, "one client takes a lock through the Service, and one that can reach only a balancer")
	_, err = c.runClient(c.outside, appToken, "status", "--connect-timeout=1", "--servers", c.pod(0).ip.String())
	requireExit(t, exitUnavailable, err)
	holders := []holder{c.hold(c.inside, "billing.inside"), c.hold(c.outside, "billing.outside")}
	requireHeld := func() {
		t.Helper()
		for _, h := range holders {
			c.requireHeld(h)
		}
	}

	step(t, "a rolling update moves every pod, while DNS keeps the old addresses")
	c.freezeDNS()
	for i := len(c.pods) - 1; i >= 0; i-- {
		c.pod(i).terminate()
		c.startPod(i)
		c.awaitReady()
	}
	c.awaitMembers()
	c.thawDNS()
	requireHeld()

	step(t, "all pods are killed, and come back at new addresses that DNS learns late")
	c.freezeDNS()
	c.killAll()
	c.startAll()
	c.requireAliveAndNotReady()
	c.thawDNS()
	c.awaitReady()
	requireHeld()

	step(t, "a pod loses its volume")
	c.pod(0).kill()
	for _, call := range c.follow(block(t, "kubectl delete pvc data-quorlock-0 --wait=false")) {
		c.deleteClaims(call)
	}
	c.startPod(0)
	c.awaitReady()
	c.awaitMembers()
	requireHeld()

	step(t, "both clients have found the cluster again, and release their locks")
	for _, h := range holders {
		docker(t, "stop", h.container)
		_, err := c.tryLock(h)
		require.NoError(t, err)
	}

	admin := func(command ...string) string {
		t.Helper()
		out, err := c.pod(2).exec(append([]string{"/quorlock"}, command...)...)
		require.NoError(t, err)
		return out
	}
	admin("counter", "create", "stock", "7")
	backup := admin("backup", "-")
	admin("counter", "add", "stock", "1")

	step(t, "the cluster is recovered from one volume")
	scaleDown := block(t, "--replicas 0")
	c.rescue(scaleDown+block(t, "rescue/recover.yaml")+block(t, "kubectl delete pod quorlock-recover"), "")
	require.Equal(t, "8\n", admin("counter", "get", "stock"))

	step(t, "the cluster is restored from a backup")
	require.NoError(t, os.WriteFile(filepath.Join(c.dir, "locks.backup"), []byte(backup), 0o600))
	c.rescue(scaleDown+block(t, "rescue/restore.yaml"), backup)
	require.Equal(t, "7\n", admin("counter", "get", "stock"))
}

func step(t *testing.T, what string) {
	t.Helper()
	t.Log(time.Now().Format(time.TimeOnly), what)
}

func requireExit(t *testing.T, status int, err error) {
	t.Helper()
	var exit *exec.ExitError
	require.ErrorAs(t, err, &exit)
	require.Equal(t, status, exit.ExitCode(), "%v", err)
}

// requireAliveAndNotReady checks that nodes with no quorum are neither restarted nor sent clients.
func (c *cluster) requireAliveAndNotReady() {
	c.t.Helper()
	for i := range c.pods {
		p := c.pod(i)
		await(c.t, p.name+" has started", func() error {
			if !p.started.Load() {
				return errors.New("its startup probe fails")
			}
			return nil
		})
		require.NoError(c.t, p.check(p.spec.Containers[0].LivenessProbe))
		require.ErrorContains(c.t, p.check(p.spec.Containers[0].ReadinessProbe), "503")
	}
	require.Empty(c.t, c.endpoints(c.clients))
}
