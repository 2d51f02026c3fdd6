// Package kubetest tests deploy/kubernetes and docs/kubernetes.md without a Kubernetes cluster.
//
// It renders the manifests with kustomize and decodes them into the API's types.
// Then it runs their containers in Docker, and itself stands in for the kubelet,
// the cluster's DNS and the Service. "go test -short" leaves out the containers.
//
// It is a module of its own, so that Kubernetes stays out of the main go.mod.
package kubetest
