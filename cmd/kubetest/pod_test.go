package kubetest

// This file stands in for the kubelet: it starts, probes and stops containers.

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"
)

type pod struct {
	t         *testing.T
	name      string
	spec      corev1.PodSpec
	ip        netip.Addr
	container string

	started, ready atomic.Bool
	stopProbing    func()
}

// create makes a pod's container, at a new address, and does not start it.
func (c *cluster) create(name string, spec corev1.PodSpec) *pod {
	c.t.Helper()
	requireUnderstood(c.t, spec)
	p := &pod{t: c.t, name: name, spec: spec, ip: c.inside.newAddress()}
	p.container = fmt.Sprintf("%s-%s-%s", c.id, name, p.ip)
	hosts := filepath.Join(c.dir, p.container+".hosts")
	text := fmt.Sprintf("127.0.0.1 localhost\n%s %s %s\n", p.ip, c.hostname(p), name)
	require.NoError(c.t, os.WriteFile(hosts, []byte(text), 0o600))
	require.NoError(c.t, os.Chmod(hosts, 0o644))

	container := spec.Containers[0]
	args := []string{
		"create", "--name", p.container, "--hostname", name, "--volume", hosts + ":/etc/hosts:ro",
		fmt.Sprintf("--interactive=%t", container.Stdin),
	}
	args = append(args, c.onNetwork(c.inside, p.ip)...)
	args = append(args, confinement(spec)...)
	args = append(args, c.mounts(spec)...)
	env := environment(c.t, container, map[string]string{
		"metadata.name": name, "metadata.namespace": namespace, "status.podIP": p.ip.String(),
	})
	for name, value := range env {
		args = append(args, "--env", name+"="+value)
	}
	require.Equal(c.t, "quorlock", container.Image, "docs/deployment.md builds it under this name")
	args = append(args, c.image)
	for _, arg := range container.Args {
		args = append(args, expand(c.t, arg, env))
	}
	docker(c.t, args...)
	removeLater(c.t, p.container)
	return p
}

func (p *pod) start() {
	p.t.Helper()
	docker(p.t, "start", p.container)
	ctx, cancel := context.WithCancel(context.Background())
	var probes sync.WaitGroup
	p.stopProbing = func() {
		cancel()
		probes.Wait()
		p.ready.Store(false)
	}
	p.t.Cleanup(p.stopProbing)

	c := p.spec.Containers[0]
	// The kubelet would restart the container, and nothing in these tests warrants that.
	mustPass := func(err error) {
		if err != nil {
			p.t.Errorf("%s would be restarted: %v", p.name, err)
		}
	}
	probes.Go(func() {
		p.probe(ctx, c.StartupProbe, func(err error) bool {
			mustPass(err)
			p.started.Store(err == nil)
			return false
		})
		probes.Go(func() {
			p.probe(ctx, c.LivenessProbe, func(err error) bool {
				mustPass(err)
				return err == nil
			})
		})
		p.probe(ctx, c.ReadinessProbe, func(err error) bool {
			p.ready.Store(err == nil)
			return true
		})
	})
}

// probe reports each success, and each failure from the threshold on, while report returns true.
func (p *pod) probe(ctx context.Context, probe *corev1.Probe, report func(error) (goOn bool)) {
	ticker := time.NewTicker(time.Duration(probe.PeriodSeconds) * time.Second)
	defer ticker.Stop()
	for failures := int32(0); ctx.Err() == nil; {
		err := p.check(probe)
		failures++
		if err == nil {
			failures = 0
		}
		if (err == nil || failures >= probe.FailureThreshold) && !report(err) {
			return
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// check makes a probe's request once.
func (p *pod) check(probe *corev1.Probe) error {
	client := http.Client{
		Transport: &http.Transport{DisableKeepAlives: true},
		Timeout:   time.Duration(probe.TimeoutSeconds) * time.Second,
	}
	resp, err := client.Get("http://" + p.address(probe.HTTPGet.Port) + probe.HTTPGet.Path)
	if err != nil {
		return err
	}
	_ = resp.Body.Close()
	if resp.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s: %s", probe.HTTPGet.Path, resp.Status)
	}
	return nil
}

func (p *pod) address(port intstr.IntOrString) string {
	return netip.AddrPortFrom(p.ip, uint16(containerPort(p.spec.Containers[0], port))).String()
}

// terminate deletes the pod in good order: it leaves the Service, and gets its preStop and then SIGTERM.
func (p *pod) terminate() {
	p.t.Helper()
	p.stopProbing()
	preStop := p.spec.Containers[0].Lifecycle.PreStop.Sleep.Seconds
	time.Sleep(time.Duration(preStop) * time.Second)
	docker(p.t, "stop", "-t", fmt.Sprint(*p.spec.TerminationGracePeriodSeconds-preStop), p.container)
	require.Equal(p.t, "0", docker(p.t, "wait", p.container), "%s did not stop cleanly", p.name)
}

// kill ends the pod as the loss of its host would.
func (p *pod) kill() {
	p.t.Helper()
	p.stopProbing()
	docker(p.t, "kill", p.container)
}

// exec is "kubectl exec".
func (p *pod) exec(command ...string) (string, error) {
	return tryDocker(append([]string{"exec", p.container}, command...)...)
}
