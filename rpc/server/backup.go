package server

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// backupPart is small enough not to hold up a connection's other calls.
const backupPart = 256 << 10

// backups has at most one stream for each connection. The client pulls, so a
// slow one costs the node a view of the state and no buffer.
type backups struct {
	mu      sync.Mutex
	streams map[*peer]*backupStream
}

type backupStream struct {
	from *io.PipeReader

	mu   sync.Mutex
	sent int64
}

// stream returns the connection's backup, which it begins if there is none.
// ctx is the connection's.
func (b *backups) stream(ctx context.Context, p *peer, by control.Actor) *backupStream {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s := b.streams[p]; s != nil {
		return s
	}
	from, to := io.Pipe()
	b.streams[p] = &backupStream{from: from}
	context.AfterFunc(ctx, func() {
		_ = from.Close()
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.streams, p)
	})
	go func() {
		err := p.node.Backup(ctx, to)
		if err == nil {
			p.audit(by, "took a backup")
		}
		_ = to.CloseWithError(err)
	}()
	return b.streams[p]
}

func (b *backups) next(p *peer, ctx context.Context, req control.BackupRequest) (control.BackupPart, error) {
	s := b.stream(ctx, p, req.By)
	s.mu.Lock()
	defer s.mu.Unlock()
	if req.Offset != s.sent {
		return control.BackupPart{},
			&control.Error{Code: control.CodeInvalid, Message: "a connection carries one backup, in order"}
	}
	data := make([]byte, backupPart)
	n, err := io.ReadFull(s.from, data)
	s.sent += int64(n)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return control.BackupPart{Data: data[:n], Last: true}, nil
	}
	return control.BackupPart{Data: data[:n]}, err
}
