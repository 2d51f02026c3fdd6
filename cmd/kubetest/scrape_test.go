package kubetest

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"
	"sigs.k8s.io/yaml"
)

var goMemoryLimit = regexp.MustCompile(`(?m)^go_gc_gomemlimit_bytes (\S+)$`)

// scrape does what the page tells Prometheus to. The metrics show that a node knows its memory limit.
func (c *cluster) scrape(config string) {
	c.t.Helper()
	var parsed struct {
		Jobs []struct {
			Static []struct{ Targets []string } `json:"static_configs"`
		} `json:"scrape_configs"`
	}
	require.NoError(c.t, yaml.Unmarshal([]byte(config), &parsed))
	targets := parsed.Jobs[0].Static[0].Targets
	require.Len(c.t, targets, len(c.pods))
	token := strings.TrimSpace(string(readFile(c.t, filepath.Join(c.dir, "prometheus.token"))))
	limit := c.set.Spec.Template.Spec.Containers[0].Resources.Limits.Memory().AsApproximateFloat64()
	for _, target := range targets {
		var metrics string
		await(c.t, target+" is scraped", func() (err error) {
			metrics, err = c.get(target, "/metrics", token)
			return err
		})
		require.Contains(c.t, metrics, "\nquorlock_has_leader ")
		known, err := strconv.ParseFloat(goMemoryLimit.FindStringSubmatch(metrics)[1], 64)
		require.NoError(c.t, err)
		require.InEpsilon(c.t, limit, known, 0.2)
	}
}

// get asks a host that has its name in the cluster's DNS.
func (c *cluster) get(target, path, token string) (string, error) {
	host, port, err := net.SplitHostPort(target)
	require.NoError(c.t, err)
	ip, found := c.lookup(host)
	require.True(c.t, found, "%s does not resolve", host)
	url := "http://" + net.JoinHostPort(ip.String(), port) + path
	req, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, url, nil)
	require.NoError(c.t, err)
	req.Host = target
	req.Header.Set("Authorization", "Bearer "+token)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: waitTimeout}
	resp, err := client.Do(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", resp.Status, body)
	}
	return string(body), err
}
