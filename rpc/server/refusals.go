package server

import (
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// refusalEvery is how often each port warns of the callers that it turns away.
const refusalEvery = 10 * time.Second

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
	r.mu.Lock()
	if r.ports == nil {
		r.ports = make(map[string]refusalCount)
	}
	was, level := r.ports[port], hclog.Debug
	r.ports[port] = refusalCount{was.warned, was.unlogged + 1}
	if time.Since(was.warned) >= refusalEvery {
		r.ports[port], level = refusalCount{warned: time.Now()}, hclog.Warn
	}
	r.mu.Unlock()
	r.log.Log(level, "refused a caller", "port", port, "from", from, "cause", cause, "others", was.unlogged)
}
