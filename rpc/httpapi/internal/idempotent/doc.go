// Package idempotent makes an HTTP request with an Idempotency-Key apply once,
// even if its retry goes to another node.
//
// No node keeps anything that another would need. A hold's secret is derived
// from the key, so a retry finds the same hold, and a key that must not act
// again has a receipt among the cluster's values.
package idempotent
