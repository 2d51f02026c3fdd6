package kubetest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
)

// cluster is the manifests, running in Docker.
type cluster struct {
	manifests
	t     *testing.T
	id    string // begins the name of all that it makes in Docker
	dir   string // has its volumes, and the files that the page's commands make
	bin   string
	image string

	inside  *network // of the pods
	outside *network // reaches only the balancer

	pods   []atomic.Pointer[pod] // by ordinal
	frozen atomic.Pointer[records]
}

func newCluster(t *testing.T, m manifests) *cluster {
	if testing.Short() {
		t.Skip("starts containers")
	}
	if os.Geteuid() != 0 {
		require.NotEqual(t, "true", os.Getenv("CI"), "needs root")
		t.Skip("needs root, to give volumes their owners and to serve DNS")
	}
	c := &cluster{manifests: m, t: t, id: fmt.Sprint("quorlock-kube-", os.Getpid()), dir: t.TempDir(), bin: t.TempDir()}
	c.pods = make([]atomic.Pointer[pod], *m.set.Spec.Replicas)
	c.buildImage()
	c.inside, c.outside = newNetwork(t, c.id+"-inside"), newNetwork(t, c.id+"-outside")
	c.serveDNS()
	c.balance(c.inside.gateway)
	c.balance(c.outside.gateway)
	return c
}

func (c *cluster) buildImage() {
	build := exec.Command("go", "build", "-o", c.bin, "./cmd/quorlock")
	build.Dir, build.Env = checkout, append(os.Environ(), "CGO_ENABLED=0")
	out, err := build.CombinedOutput()
	require.NoError(c.t, err, "%s", out)

	c.image = c.id
	dockerfile, stage := checkout+"deploy/Dockerfile", c.id+"-stage" // named, so that it can be removed
	c.t.Cleanup(func() { _, _ = tryDocker("rmi", c.image, stage) })
	docker(c.t, "build", "--file", dockerfile, "--tag", stage, "--target", "empty", c.bin)
	docker(c.t, "build", "--file", dockerfile, "--tag", c.image, c.bin)
}

// startPod makes a pod from the StatefulSet's template, as its controller does.
func (c *cluster) startPod(ordinal int) {
	c.t.Helper()
	name, spec := fmt.Sprint(c.set.Name, "-", ordinal), c.set.Spec.Template.Spec.DeepCopy()
	for _, claim := range c.set.Spec.VolumeClaimTemplates {
		source := &corev1.PersistentVolumeClaimVolumeSource{ClaimName: claim.Name + "-" + name}
		spec.Volumes = append(spec.Volumes, corev1.Volume{
			Name: claim.Name, VolumeSource: corev1.VolumeSource{PersistentVolumeClaim: source},
		})
	}
	p := c.create(name, *spec)
	p.start()
	c.pods[ordinal].Store(p)
}

func (c *cluster) pod(ordinal int) *pod { return c.pods[ordinal].Load() }

func (c *cluster) startAll() {
	c.t.Helper()
	for i := range c.pods {
		c.startPod(i)
	}
}

func (c *cluster) killAll() {
	c.t.Helper()
	for i := range c.pods {
		c.pod(i).kill()
	}
}

func (c *cluster) awaitReady() {
	c.t.Helper()
	await(c.t, "every pod is ready", func() error {
		for i := range c.pods {
			if p := c.pod(i); !p.ready.Load() {
				return fmt.Errorf("%s is not", p.name)
			}
		}
		return nil
	})
}

// awaitMembers waits until the members are the pods, all voters, at their present addresses.
func (c *cluster) awaitMembers() {
	c.t.Helper()
	await(c.t, "the pods are the members", func() error {
		out, err := c.pod(0).exec("/quorlock", "members", "--json")
		if err != nil {
			return err
		}
		var members []struct {
			ID, Role, State string
			Addr            string `json:"cluster_addr"`
		}
		require.NoError(c.t, json.Unmarshal([]byte(out), &members), out)
		good := len(members) == len(c.pods)
		for i := 0; good && i < len(members); i++ {
			m, p := members[i], c.pod(i)
			votes := m.Role == "leader" || m.Role == "voter"
			good = m.ID == p.name && votes && m.State == "up" && strings.HasPrefix(m.Addr, p.ip.String()+":")
		}
		if !good {
			return fmt.Errorf("they are %+v", members)
		}
		return nil
	})
}
