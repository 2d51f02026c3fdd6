package kubetest

// This file turns a pod's spec into the arguments of "docker run".

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"
)

// requireUnderstood fails for a field that Docker would not be told of, so that
// the containers under test cannot drift from the manifests.
func requireUnderstood(t *testing.T, spec corev1.PodSpec) {
	t.Helper()
	require.Len(t, spec.Containers, 1)
	c, pod, own := spec.Containers[0], spec.SecurityContext, spec.Containers[0].SecurityContext
	require.Equal(t, corev1.PodSpec{
		Containers: []corev1.Container{{
			Name: c.Name, Image: c.Image, Args: c.Args, Env: c.Env, Ports: c.Ports, Resources: c.Resources,
			StartupProbe: c.StartupProbe, LivenessProbe: c.LivenessProbe, ReadinessProbe: c.ReadinessProbe,
			Lifecycle: c.Lifecycle, VolumeMounts: c.VolumeMounts, Stdin: c.Stdin, StdinOnce: c.StdinOnce,
			SecurityContext: &corev1.SecurityContext{
				AllowPrivilegeEscalation: new(false),
				ReadOnlyRootFilesystem:   own.ReadOnlyRootFilesystem,
				Capabilities:             &corev1.Capabilities{Drop: own.Capabilities.Drop},
			},
			ImagePullPolicy: c.ImagePullPolicy, TerminationMessagePolicy: c.TerminationMessagePolicy,
		}},
		SecurityContext: &corev1.PodSecurityContext{
			RunAsNonRoot: pod.RunAsNonRoot, RunAsUser: pod.RunAsUser, RunAsGroup: pod.RunAsGroup,
			FSGroup: pod.FSGroup, FSGroupChangePolicy: pod.FSGroupChangePolicy,
			SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
		},
		Volumes: spec.Volumes, TerminationGracePeriodSeconds: spec.TerminationGracePeriodSeconds,
		AutomountServiceAccountToken: new(false), EnableServiceLinks: new(false),
		// These decide only where and whether a container runs.
		Affinity: spec.Affinity, TopologySpreadConstraints: spec.TopologySpreadConstraints,
		RestartPolicy: spec.RestartPolicy,
	}, spec)
}

// confinement returns the flags for a pod's user, privileges and memory limit.
func confinement(spec corev1.PodSpec) []string {
	pod, c := spec.SecurityContext, spec.Containers[0]
	memory := c.Resources.Limits.Memory().Value()
	flags := []string{
		fmt.Sprintf("--user=%d:%d", *pod.RunAsUser, *pod.RunAsGroup),
		fmt.Sprintf("--read-only=%t", *c.SecurityContext.ReadOnlyRootFilesystem),
		fmt.Sprintf("--security-opt=no-new-privileges:%t", !*c.SecurityContext.AllowPrivilegeEscalation),
		fmt.Sprintf("--memory=%d", memory), fmt.Sprintf("--memory-swap=%d", memory),
	}
	if pod.FSGroup != nil {
		flags = append(flags, fmt.Sprintf("--group-add=%d", *pod.FSGroup))
	}
	for _, capability := range c.SecurityContext.Capabilities.Drop {
		flags = append(flags, "--cap-drop="+string(capability))
	}
	return flags
}

// environment returns a container's variables, given the downward API's fields.
func environment(t *testing.T, c corev1.Container, fields map[string]string) map[string]string {
	t.Helper()
	env := make(map[string]string)
	for _, v := range c.Env {
		if v.ValueFrom == nil {
			env[v.Name] = expand(t, v.Value, env)
			continue
		}
		require.Contains(t, fields, v.ValueFrom.FieldRef.FieldPath)
		env[v.Name] = fields[v.ValueFrom.FieldRef.FieldPath]
	}
	return env
}

var reference = regexp.MustCompile(`\$\(\w+\)`)

func expand(t *testing.T, text string, env map[string]string) string {
	t.Helper()
	return reference.ReplaceAllStringFunc(text, func(ref string) string {
		name := ref[2 : len(ref)-1]
		require.Contains(t, env, name, "%s is used before it is defined", name)
		return env[name]
	})
}

// containerPort returns zero for a name that the container does not have.
func containerPort(c corev1.Container, port intstr.IntOrString) int32 {
	for _, p := range c.Ports {
		if p.Name == port.StrVal {
			return p.ContainerPort
		}
	}
	return port.IntVal
}
