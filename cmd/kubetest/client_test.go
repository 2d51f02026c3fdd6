package kubetest

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/require"
)

// client returns the arguments of "docker run" for an application that knows only the
// Service, and has its own token.
func (c *cluster) client(n *network, tokenFile string, command ...string) []string {
	args := append(c.onNetwork(n, n.newAddress()), "--user=0", "--read-only", "--cap-drop=ALL")
	if tokenFile != "" {
		args = append(args, "--volume", filepath.Join(c.dir, tokenFile)+":/token:ro",
			"--env=QUORLOCK_TOKEN_FILE=/token")
	}
	server := n.gateway.String()
	if n == c.inside {
		server = c.clients.Name
		for _, link := range c.serviceLinks() {
			args = append(args, "--env", link)
		}
	}
	args = append(args, "--env=QUORLOCK_SERVERS="+server, c.image)
	return append(args, command...)
}

func (c *cluster) runClient(n *network, tokenFile string, command ...string) (string, error) {
	return tryDocker(append([]string{"run", "--rm"}, c.client(n, tokenFile, command...)...)...)
}

// serviceLinks returns the variables that the namespace's other pods get, unless they opt out.
func (c *cluster) serviceLinks() []string {
	prefix, host, ports := strings.ToUpper(c.clients.Name), c.inside.gateway, c.clients.Spec.Ports
	links := []string{
		fmt.Sprintf("%s_SERVICE_HOST=%s", prefix, host),
		fmt.Sprintf("%s_SERVICE_PORT=%d", prefix, ports[0].Port),
		fmt.Sprintf("%s_PORT=tcp://%s:%d", prefix, host, ports[0].Port),
	}
	for _, p := range ports {
		links = append(links,
			fmt.Sprintf("%s_SERVICE_PORT_%s=%d", prefix, strings.ToUpper(p.Name), p.Port),
			fmt.Sprintf("%s_PORT_%d_TCP=tcp://%s:%[2]d", prefix, p.Port, host))
	}
	return links
}

type holder struct {
	network                *network
	container, name, token string
}

// hold starts a client that keeps a lock until it is stopped. Its lease outlasts
// the test, so the lock comes free only if that client reaches the cluster again.
func (c *cluster) hold(n *network, name string) holder {
	c.t.Helper()
	h := holder{network: n, container: c.id + "-" + name, name: name}
	// The image has no sleep command, and a watch that sees nothing does as well.
	command := c.client(n, appToken, "run", "--ttl=10m", "--connect-timeout=30", name, "--",
		"/quorlock", "watch", "--connect-timeout=30", "billing.nothing")
	docker(c.t, append([]string{"run", "--detach", "--name", h.container}, command...)...)
	removeLater(c.t, h.container)
	await(c.t, name+" is held", func() error {
		out, err := c.pod(0).exec("/quorlock", "show", name, "--json")
		if err != nil {
			return err
		}
		var lock struct{ Holders []struct{ Token json.Number } }
		require.NoError(c.t, json.Unmarshal([]byte(out), &lock), out)
		if len(lock.Holders) == 0 {
			return errors.New(logs(h.container))
		}
		h.token = lock.Holders[0].Token.String()
		return nil
	})
	return h
}

func (c *cluster) tryLock(h holder) (string, error) {
	return c.runClient(h.network, appToken, "run", "-n", "--connect-timeout=30", h.name, "--", "/quorlock", "version")
}

func (c *cluster) requireHeld(h holder) {
	c.t.Helper()
	_, err := c.tryLock(h)
	requireExit(c.t, exitBusy, err)
	_, err = c.runClient(h.network, appToken, "validate", "--connect-timeout=30", h.name, h.token)
	require.NoError(c.t, err)
	require.Equal(c.t, "true", docker(c.t, "inspect", "--format={{.State.Running}}", h.container))
}
