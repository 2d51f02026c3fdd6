package kubetest

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

const (
	checkout = "../../"
	base     = checkout + "deploy/kubernetes"
)

// manifests is what "kubectl apply -k" would send.
type manifests struct {
	set      *appsv1.StatefulSet
	clients  *corev1.Service
	headless *corev1.Service
	budget   *policyv1.PodDisruptionBudget
}

func render(t *testing.T, dir string) manifests {
	t.Helper()
	resources, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	require.NoError(t, err)
	var m manifests
	for _, resource := range resources.Resources() {
		text, err := resource.AsYAML()
		require.NoError(t, err)
		object, err := decode(text)
		require.NoError(t, err, "%s", text)
		switch o := object.(type) {
		case *appsv1.StatefulSet:
			m.set = o
		case *policyv1.PodDisruptionBudget:
			m.budget = o
		case *corev1.Service:
			if o.Spec.ClusterIP == corev1.ClusterIPNone {
				m.headless = o
			} else {
				m.clients = o
			}
		default:
			t.Fatalf("no test covers a %T, and a Secret must not be committed", o)
		}
	}
	require.Equal(t, 4, resources.Size())
	require.True(t, m.set != nil && m.clients != nil && m.headless != nil && m.budget != nil, "%+v", m)
	return m
}

// renderOverlay renders a kustomization that stands in a folder of the checkout's root.
func renderOverlay(t *testing.T, kustomization string) manifests {
	t.Helper()
	root := t.TempDir()
	require.NoError(t, os.CopyFS(filepath.Join(root, "deploy/kubernetes"), os.DirFS(base)))
	dir := filepath.Join(root, "overlay")
	require.NoError(t, os.Mkdir(dir, 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "kustomization.yaml"), []byte(kustomization), 0o600))
	return render(t, dir)
}

// decode refuses unknown and repeated fields, as the API server's strict validation does.
func decode(text []byte) (runtime.Object, error) {
	scheme := runtime.NewScheme()
	err := errors.Join(appsv1.AddToScheme(scheme), corev1.AddToScheme(scheme), policyv1.AddToScheme(scheme))
	if err != nil {
		return nil, err
	}
	options := json.SerializerOptions{Yaml: true, Strict: true}
	object, _, err := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme,
		options).Decode(text, nil, nil)
	return object, err
}

func TestDecodingIsStrict(t *testing.T) {
	const service = "apiVersion: v1\nkind: Service\nspec:\n"
	for text, valid := range map[string]bool{
		service + "  clusterIP: None":                           true,
		service + "  clusterIp: None":                           false,
		service + "  clusterIP: None\n  clusterIP: None":        false,
		service + "  publishNotReadyAddresses: sure":            false,
		"apiVersion: policy/v1beta1\nkind: PodDisruptionBudget": false,
	} {
		_, err := decode([]byte(text))
		require.Equal(t, valid, err == nil, "%s: %v", text, err)
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}
