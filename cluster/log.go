package cluster

import (
	"log"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const repeatAfter = 30 * time.Second

// throttle is a logger that repeats a warning or an error only now and then,
// so that a peer that is down does not fill the log.
type throttle struct {
	hclog.Logger
	mu   sync.Mutex
	last map[string]time.Time
}

func newThrottle(to hclog.Logger) *throttle {
	return &throttle{Logger: to, last: make(map[string]time.Time)}
}

func (t *throttle) log(level hclog.Level, msg string, args []any) {
	t.mu.Lock()
	if time.Since(t.last[msg]) < repeatAfter {
		level = hclog.Debug
	} else {
		if len(t.last) > 256 {
			clear(t.last)
		}
		t.last[msg] = time.Now()
	}
	t.mu.Unlock()
	t.Log(level, msg, args...)
}

func (t *throttle) Warn(msg string, args ...any)  { t.log(hclog.Warn, msg, args) }
func (t *throttle) Error(msg string, args ...any) { t.log(hclog.Error, msg, args) }

// libraryLog is the logger for Raft or memberlist. They narrate every step and
// retry, and the node reports what matters of that in its own words.
func (n *Node) libraryLog(name string) hclog.Logger {
	return libraryLogger{newThrottle(n.log.Named(name)), n}
}

type libraryLogger struct {
	*throttle
	node *Node
}

func (l libraryLogger) Info(msg string, args ...any) { l.Debug(msg, args...) }
func (l libraryLogger) Warn(msg string, args ...any) { l.Debug(msg, args...) }

func (l libraryLogger) Error(msg string, args ...any) {
	if l.node.ctx.Err() == nil { // a stopping node closes connections under them
		l.throttle.Error(msg, args...)
	}
}

func (l libraryLogger) StandardLogger(*hclog.StandardLoggerOptions) *log.Logger {
	return l.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug})
}
