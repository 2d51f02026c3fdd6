package kubetest

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
)

// rescueObjects decodes a file of the checkout that has a pod, and perhaps a claim.
func rescueObjects(t *testing.T, path string) (pod *corev1.Pod, claim *corev1.PersistentVolumeClaim) {
	t.Helper()
	for text := range bytes.SplitSeq(readFile(t, checkout+path), []byte("\n---\n")) {
		object, err := decode(text)
		require.NoError(t, err)
		switch o := object.(type) {
		case *corev1.Pod:
			pod = o
		case *corev1.PersistentVolumeClaim:
			claim = o
		default:
			t.Fatalf("no test covers a %T", o)
		}
	}
	return pod, claim
}

func TestTheRescuePodsAreConfinedLikeTheNodes(t *testing.T) {
	set := render(t, base).set.Spec
	for _, name := range []string{"recover", "restore"} {
		pod, claim := rescueObjects(t, "deploy/kubernetes/rescue/"+name+".yaml")
		require.Empty(t, restricted(t, corev1.PodTemplateSpec{Spec: pod.Spec}))
		require.Equal(t, confinement(set.Template.Spec), confinement(pod.Spec))
		require.Equal(t, corev1.RestartPolicyNever, pod.Spec.RestartPolicy)
		require.Empty(t, pod.Labels, "the Services and the budget would take it for a node")
		if claim != nil {
			require.Equal(t, set.VolumeClaimTemplates[0].Spec, claim.Spec)
			require.Equal(t, pod.Spec.Volumes[0].PersistentVolumeClaim.ClaimName, claim.Name)
		}
	}
}

// rescue kills the nodes, follows some blocks of the page, and starts the nodes again.
func (c *cluster) rescue(script, stdin string) {
	c.t.Helper()
	c.killAll()
	for _, call := range c.follow(script) {
		c.deleteClaims(call)
		path, creates := strings.CutPrefix(call, "create -f ")
		if !creates {
			continue
		}
		pod, claim := rescueObjects(c.t, path)
		if claim != nil {
			require.NoDirExists(c.t, c.claimDir(claim.Name))
		}
		// The one change to a manifest: by default the new cluster would wait for a minute.
		container := &pod.Spec.Containers[0]
		container.Args = append(container.Args, "--hold-off=1s")
		start := exec.CommandContext(c.t.Context(), "docker", "start", "--attach", "--interactive",
			c.create(pod.Name, pod.Spec).container)
		start.Stdin = strings.NewReader(stdin)
		out, err := start.CombinedOutput()
		require.NoError(c.t, err, "%s", out)
	}
	c.startAll()
	c.awaitReady()
	c.awaitMembers()
}
