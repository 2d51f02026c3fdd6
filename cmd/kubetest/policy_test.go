package kubetest

// These tests cover what only the API server, the scheduler and the controllers act on.

import (
	"testing"

	"github.com/stretchr/testify/require"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

// restricted returns what Pod Security Admission holds against a pod, or "".
func restricted(t *testing.T, pod corev1.PodTemplateSpec) string {
	t.Helper()
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	require.NoError(t, err)
	level := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	verdict := policy.AggregateCheckResults(evaluator.EvaluatePod(level, &pod.ObjectMeta, &pod.Spec))
	return verdict.ForbiddenDetail()
}

func TestThePodsMeetTheRestrictedProfile(t *testing.T) {
	pod := render(t, base).set.Spec.Template
	require.Empty(t, restricted(t, pod))
	require.Equal(t, new(false), pod.Spec.AutomountServiceAccountToken)
	require.Equal(t, new(false), pod.Spec.EnableServiceLinks)
	require.Equal(t, new(true), pod.Spec.Containers[0].SecurityContext.ReadOnlyRootFilesystem)

	pod.Spec.SecurityContext.SeccompProfile = nil
	require.Contains(t, restricted(t, pod), "seccompProfile")
}

func selects(t *testing.T, selector *metav1.LabelSelector, set *appsv1.StatefulSet) bool {
	t.Helper()
	s, err := metav1.LabelSelectorAsSelector(selector)
	require.NoError(t, err)
	return !s.Empty() && s.Matches(labels.Set(set.Spec.Template.Labels))
}

func TestTheObjectsReferToEachOther(t *testing.T) {
	m := render(t, base)
	require.True(t, selects(t, m.set.Spec.Selector, m.set))
	require.Equal(t, m.headless.Name, m.set.Spec.ServiceName)
	for _, service := range []*corev1.Service{m.clients, m.headless} {
		require.True(t, selects(t, &metav1.LabelSelector{MatchLabels: service.Spec.Selector}, m.set), service.Name)
		for _, port := range service.Spec.Ports {
			require.Equal(t, port.Port, containerPort(m.set.Spec.Template.Spec.Containers[0], port.TargetPort),
				port.Name)
		}
	}
}

func TestAQuorumOutlastsADrainOrALostHost(t *testing.T) {
	m := render(t, base)
	require.Equal(t, new(int32(3)), m.set.Spec.Replicas)
	require.True(t, selects(t, m.budget.Spec.Selector, m.set))
	require.Equal(t, new(intstr.FromInt32(1)), m.budget.Spec.MaxUnavailable)

	pod := m.set.Spec.Template.Spec
	apart := pod.Affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution[0]
	require.Equal(t, corev1.LabelHostname, apart.TopologyKey)
	require.True(t, selects(t, apart.LabelSelector, m.set))
	spread := pod.TopologySpreadConstraints[0]
	require.Equal(t, corev1.LabelTopologyZone, spread.TopologyKey)
	require.Equal(t, corev1.ScheduleAnyway, spread.WhenUnsatisfiable, "many clusters have no zones")
	require.True(t, selects(t, spread.LabelSelector, m.set))
}

func TestThePodsStartTogetherAndAreReplacedInTurn(t *testing.T) {
	set := render(t, base).set.Spec
	require.Equal(t, appsv1.ParallelPodManagement, set.PodManagementPolicy)
	require.Equal(t, appsv1.StatefulSetUpdateStrategy{Type: appsv1.RollingUpdateStatefulSetStrategyType},
		set.UpdateStrategy)
}

func TestThePagesOverlayChangesWhatItSays(t *testing.T) {
	m := renderOverlay(t, block(t, "kind: Kustomization"))
	pod := m.set.Spec.Template
	require.Empty(t, restricted(t, pod))
	require.Equal(t, "locks", m.set.Namespace)
	require.Equal(t, "ssd", *m.set.Spec.VolumeClaimTemplates[0].Spec.StorageClassName)
	node := pod.Spec.Containers[0]
	require.Equal(t, "registry.example.com/quorlock:v1", node.Image)
	require.Equal(t, "4Gi", node.Resources.Limits.Memory().String())
	require.Equal(t, "4Gi", node.Resources.Requests.Memory().String())

	// A patch may reorder variables, and a reference to a later one is left as it stands.
	env := environment(t, node, map[string]string{"metadata.name": "p", "metadata.namespace": "locks",
		"status.podIP": "a"})
	require.Equal(t, "1s", env["QUORLOCK_FAILURE_TIMEOUT"])
	require.Contains(t, env["QUORLOCK_JOIN"], ".locks.svc.")
}

func TestThePagesOverlayForOneHost(t *testing.T) {
	m := renderOverlay(t, block(t, "path: /spec/template/spec/affinity"))
	require.Nil(t, m.set.Spec.Template.Spec.Affinity)
}
