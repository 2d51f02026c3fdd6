package nodes

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// Backup streams a backup from Config.ReadFrom or else any node, and returns its size.
func (p *Pool) Backup(ctx context.Context, by control.Actor, to io.Writer) (int64, error) {
	var backoff Backoff
	for began := p.cfg.Clock.Now(); ; backoff.Wait(ctx) {
		addrs := p.dir.all()
		if p.cfg.ReadFrom != "" {
			addrs = []string{p.cfg.ReadFrom}
		}
		for _, addr := range addrs {
			size, begun, err := p.backupFrom(ctx, addr, by, to)
			switch final := finalError(err); {
			case begun:
				return size, err
			case final != nil:
				return 0, final
			case p.ctx.Err() != nil:
				return 0, errs.ErrClosed
			case ctx.Err() != nil:
				return 0, errs.ContextEnded(ctx, p.IfOverdue(began, p.dir.explain()))
			}
			p.dir.report(addr, err)
		}
		if p.cfg.Clock.Since(began) > p.cfg.Timeout {
			return 0, p.dir.explain()
		}
	}
}

// backupFrom uses a connection of its own. Once it has begun to write, no other
// node can take over.
func (p *Pool) backupFrom(
	ctx context.Context, addr string, by control.Actor, to io.Writer,
) (size int64, begun bool, err error) {
	conn, err := p.dialControl(ctx, addr, forReads)
	if err != nil {
		return 0, false, err
	}
	defer conn.Close()
	defer context.AfterFunc(p.ctx, conn.Close)()
	for {
		attempt, cancel := context.WithTimeout(ctx, max(p.cfg.Timeout, readTimeout))
		part, err := control.Backup.Call(attempt, conn.Conn, control.BackupRequest{By: by, Offset: size})
		cancel()
		if err != nil && begun {
			why := fmt.Sprintf("the backup from %s broke off after %d bytes: %s", addr, size, brief(err))
			err = errors.Join(ctx.Err(), errs.Detailed(errs.ErrUnavailable, why))
		}
		if err != nil {
			return size, begun, err
		}
		n, err := to.Write(part.Data)
		size, begun = size+int64(n), true
		if err != nil || part.Last {
			return size, true, err
		}
	}
}
