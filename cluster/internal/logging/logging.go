// Package logging keeps a node's log short: it limits repeats, and quiets the libraries.
package logging

import (
	"context"
	"log"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	repeatAfter = 30 * time.Second
	// maxMessages bounds the messages that a logger remembers.
	maxMessages = 256
)

type throttle struct {
	hclog.Logger
	mu   sync.Mutex
	last map[string]time.Time
}

// Throttled returns a logger that repeats a warning or an error only now and
// then, so that a peer that is down does not fill the log.
func Throttled(to hclog.Logger) hclog.Logger { return newThrottle(to) }

func newThrottle(to hclog.Logger) *throttle {
	return &throttle{Logger: to, last: make(map[string]time.Time)}
}

func (t *throttle) log(level hclog.Level, msg string, args []any) {
	t.mu.Lock()
	if time.Since(t.last[msg]) < repeatAfter {
		level = hclog.Debug
	} else {
		if len(t.last) > maxMessages {
			clear(t.last)
		}
		t.last[msg] = time.Now()
	}
	t.mu.Unlock()
	t.Log(level, msg, args...)
}

func (t *throttle) Warn(msg string, args ...any)  { t.log(hclog.Warn, msg, args) }
func (t *throttle) Error(msg string, args ...any) { t.log(hclog.Error, msg, args) }

// Library returns a logger for Raft or memberlist. They log every step and retry,
// and the node reports what matters in its own words. So only their errors are
// kept, except those that start with a routine prefix or come after ctx has ended.
func Library(ctx context.Context, to hclog.Logger, routine ...string) hclog.Logger {
	return libraryLogger{newThrottle(to), ctx, routine}
}

type libraryLogger struct {
	*throttle
	ctx     context.Context
	routine []string
}

func (l libraryLogger) With(args ...any) hclog.Logger {
	return Library(l.ctx, l.Logger.With(args...), l.routine...)
}

func (l libraryLogger) Info(msg string, args ...any) { l.Debug(msg, args...) }
func (l libraryLogger) Warn(msg string, args ...any) { l.Debug(msg, args...) }

func (l libraryLogger) Error(msg string, args ...any) {
	routine := slices.ContainsFunc(l.routine, func(prefix string) bool { return strings.HasPrefix(msg, prefix) })
	if routine || l.ctx.Err() != nil {
		l.Debug(msg, args...)
	} else {
		l.throttle.Error(msg, args...)
	}
}

func (l libraryLogger) StandardLogger(*hclog.StandardLoggerOptions) *log.Logger {
	return l.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug})
}
