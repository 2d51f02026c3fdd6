//go:build !release

package workload

import "github.com/quorlock/quorlock/rpc/client"

const canCache = true

func withCache(opts []client.Option) []client.Option { return append(opts, client.Cached()) }
