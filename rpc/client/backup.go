package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// Backup streams a consistent copy of the cluster's state, from Config.ReadFrom
// or else any node, and returns its size. "quorlock restore" reads it. It holds
// secrets, and needs an administrator's credential. After an error, what was
// written is of no use.
func (c *Client) Backup(ctx context.Context, to io.Writer) (int64, error) {
	for began := c.now(); ; sleep(ctx, maxRetry) {
		addrs := c.nodes.all()
		if c.cfg.ReadFrom != "" {
			addrs = []string{c.cfg.ReadFrom}
		}
		for _, addr := range addrs {
			size, begun, err := c.backupFrom(ctx, addr, to)
			switch final := refused(err); {
			case begun:
				return size, err
			case final != nil:
				return 0, final
			case c.ctx.Err() != nil:
				return 0, ErrClosed
			case ctx.Err() != nil:
				return 0, contextEnded(ctx, c.ifOverdue(began, c.nodes.explain()))
			}
			c.nodes.report(addr, err)
		}
		if time.Duration(c.now()-began) > c.cfg.Timeout {
			return 0, c.nodes.explain()
		}
	}
}

// backupFrom uses a connection of its own. Once it has begun to write, no other
// node can take over.
func (c *Client) backupFrom(ctx context.Context, addr string, to io.Writer) (size int64, begun bool, err error) {
	conn, err := c.dialControl(ctx, addr, c.hello(), handshakeTimeout)
	if err != nil {
		return 0, false, err
	}
	defer conn.Close()
	defer context.AfterFunc(c.ctx, conn.Close)()
	for {
		attempt, cancel := context.WithTimeout(ctx, max(c.cfg.Timeout, readAttempt))
		part, err := control.Backup.Call(attempt, conn.Conn, control.BackupRequest{By: c.actor(), Offset: size})
		cancel()
		if err != nil && begun {
			err = errors.Join(ctx.Err(), detailed(ErrUnavailable, fmt.Sprintf("the backup from %s broke off after %d bytes: %s", addr, size, brief(err))))
		}
		if err != nil {
			return size, begun, err
		}
		n, err := to.Write(part.Data)
		if size, begun = size+int64(n), true; err != nil || part.Last {
			return size, true, err
		}
	}
}
