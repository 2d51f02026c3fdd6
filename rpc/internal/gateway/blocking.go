package gateway

import (
	"context"
	"errors"
	"io"
	"time"
)

// maxAhead bounds what is read behind a blocked request.
const maxAhead = 256 << 10

var errTooMuchInput = errors.New("too much input behind a blocked request")

// Blocking runs a request that may wait for long, and ends its context if the
// client goes meanwhile. A close arrives behind whatever the client has
// pipelined, so that has to be read to see it.
func (c *Conn) Blocking(request func(context.Context)) {
	over, left := make(chan struct{}), make(chan struct{})
	watcher := time.AfterFunc(watchAfter, func() {
		defer close(left)
		if err := c.readAhead(over); err != nil {
			c.Abort(err)
		}
	})
	request(c.ctx)
	if !watcher.Stop() {
		close(over)
		_ = c.socket.SetReadDeadline(time.Unix(1, 0))
		<-left
	}
}

func (c *Conn) readAhead(over <-chan struct{}) error {
	_ = c.socket.SetReadDeadline(time.Time{})
	select {
	case <-over: // the line above may have undone the interruption
		return nil
	default:
	}
	_, err := io.CopyN(&c.ahead, c.socket, int64(maxAhead-c.ahead.Len()))
	if Stalled(err) {
		return nil
	} else if err != nil {
		return err
	}
	// From here on a close would go unseen. Allow that for no longer than a failover may take.
	select {
	case <-over:
		return nil
	case <-time.After(LeaderTimeout):
		return errTooMuchInput
	}
}
