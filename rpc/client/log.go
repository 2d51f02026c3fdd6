package client

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"
)

// maxLogBacklog is how many records may wait for a slow handler.
const maxLogBacklog = 1024

// logger feeds Config.Logger from a goroutine of its own. Most records arise
// under Client.mu, where a handler that blocks would stop the session's renewal.
// A nil logger discards everything.
type logger struct {
	handler slog.Handler
	records chan slog.Record
	dropped atomic.Int64
}

func newLogger(to *slog.Logger) *logger {
	if to == nil {
		return nil
	}
	return &logger{handler: to.Handler(), records: make(chan slog.Record, maxLogBacklog)}
}

func (l *logger) debug(msg string, args ...any) { l.add(slog.LevelDebug, msg, args) }
func (l *logger) info(msg string, args ...any)  { l.add(slog.LevelInfo, msg, args) }
func (l *logger) warn(msg string, args ...any)  { l.add(slog.LevelWarn, msg, args) }

func (l *logger) add(level slog.Level, msg string, args []any) {
	if l == nil {
		return
	}
	r := slog.NewRecord(time.Now(), level, msg, 0)
	r.Add(args...)
	select {
	case l.records <- r:
	default:
		l.dropped.Add(1)
	}
}

// run hands records on until ctx has ended and none is left.
func (l *logger) run(ctx context.Context) {
	for ctx.Err() == nil || len(l.records) > 0 {
		select {
		case r := <-l.records:
			l.handle(r)
		case <-ctx.Done():
		}
	}
}

func (l *logger) handle(r slog.Record) {
	ctx := context.Background()
	if !l.handler.Enabled(ctx, r.Level) {
		return
	}
	n := l.dropped.Swap(0)
	if n > 0 {
		r.Add("records_dropped", n)
	}
	_ = l.handler.Handle(ctx, r) // there is nowhere else to report it
}
