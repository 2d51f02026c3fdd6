// Package httpapi serves the HTTP and JSON API, the health checks, the
// Prometheus metrics and the dashboard.
//
// It has no lock rules, and keeps nothing that another node would need. A lock
// is a saved hold of the Go client, whose secret the caller carries, so any
// request may go to any node.
//
// routes.go lists the handlers, and guard.go admits requests to them. The
// encoding, retries, metrics and dashboard each have a package under internal.
package httpapi
