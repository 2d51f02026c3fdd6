package cluster

import (
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// stateShare is the part of a memory limit that the state may take. The rest is
// for connections, requests in flight, snapshots and the garbage collector.
const stateShare = 3

// fittedStateBytes returns the quota that suits the lower of GOMEMLIMIT and the
// cgroup's limit, or zero if there is neither.
func fittedStateBytes() int {
	limit := uint64(debug.SetMemoryLimit(-1)) // only reads it
	if cgroup, err := memlimit.FromCgroup(); err == nil {
		limit = min(limit, cgroup)
	}
	if limit >= math.MaxInt64/2 {
		return 0
	}
	return int(min(limit/stateShare, math.MaxInt))
}
