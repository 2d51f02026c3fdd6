//go:build release

package workload

import "github.com/quorlock/quorlock/rpc/client"

// The release's client has no cache, so its claims on those names are plain ones.
const canCache = false

func withCache(opts []client.Option) []client.Option { return opts }
