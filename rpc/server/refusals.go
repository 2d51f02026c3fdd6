package server

import (
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// refusalLog keeps strangers from filling the log.
type refusalLog struct {
	log hclog.Logger

	mu    sync.Mutex
	ports map[string]refusalCount
}

type refusalCount struct {
	warned   time.Time
	unlogged int
}

func (r *refusalLog) note(port string, from net.Addr, cause error) {
	level, others := r.count(port)
	r.log.Log(level, "refused a caller", "port", port, "from", from, "cause", cause, "others", others)
}

// acceptFailed logs a fault of the node's own, such as having no file descriptor left.
func (r *refusalLog) acceptFailed(at net.Addr, cause error) {
	level, others := r.count(at.String())
	r.log.Log(level, "cannot accept a connection", "address", at, "error", cause, "others", others)
}

// count returns the level for a port's next line, and how many there have been since its last warning.
func (r *refusalLog) count(port string) (hclog.Level, int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ports == nil {
		r.ports = make(map[string]refusalCount)
	}
	was := r.ports[port]
	if time.Since(was.warned) < refusalEvery {
		r.ports[port] = refusalCount{was.warned, was.unlogged + 1}
		return hclog.Debug, was.unlogged
	}
	r.ports[port] = refusalCount{warned: time.Now()}
	return hclog.Warn, was.unlogged
}
