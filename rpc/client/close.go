package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Close ends the session, which releases its holds, except detached ones.
//
// First it sees through what calls with an ended context have left to the
// background: an Unlock with its value, or the withdrawal of an acquire. If any
// such step has failed since Dial, or no leader can be told now, Close says so.
func (c *Client) Close() error {
	c.mu.Lock()
	if c.closing {
		c.mu.Unlock()
		return nil
	}
	c.closing = true
	c.state.Shutdown()
	for _, s := range c.streams {
		s.closeLocked()
	}
	c.drainLocked()
	conn, open := c.conn, c.id != 0
	c.closed = true
	c.detachLocked(ErrClosed)
	c.state.End(session.Closed, "")
	if c.cacheTimer != nil {
		c.cacheTimer.Stop()
	}
	err := c.undone.err()
	c.mu.Unlock()

	if open {
		err = errors.Join(err, c.endSession(conn))
	}
	c.stop()
	c.tasks.Wait()
	c.nodes.Close()
	return err
}

// drainLocked waits until the session owes nothing. It releases c.mu meanwhile.
func (c *Client) drainLocked() {
	if c.state.Owed() == 0 {
		return
	}
	paid := make(chan struct{}, 1)
	c.state.OnPaid = func() { wake.Send(paid) }
	timeout := time.After(min(drainTimeout, c.cfg.Timeout))
	for late := false; !late && c.state.Owed() > 0; {
		c.wakeIOLocked()
		c.mu.Unlock()
		select {
		case <-paid:
		case <-timeout:
			late = true
		}
		c.mu.Lock()
	}
}

func (c *Client) endSession(conn *connection) error {
	ctx, cancel := context.WithTimeout(c.ctx, min(closeTimeout, c.cfg.Timeout))
	defer cancel()
	if conn != nil {
		attempt, stop := context.WithTimeout(ctx, closeTimeout/2)
		defer stop()
		_, err := control.EndSession.Call(attempt, conn.Control, control.None{})
		if err == nil {
			return nil
		}
	}
	a, err := c.nodes.FindLeader(ctx, c.search(""))
	if err == nil {
		defer a.Control.Close()
		_, err = control.EndSession.Call(ctx, a.Control, control.None{})
	}
	if err == nil || errors.Is(err, ErrSessionExpired) {
		return nil
	}
	return fmt.Errorf("the session will end only with its TTL: %w", unavailable(err))
}

// undone is what has been left behind in the cluster, or not written to it.
type undone struct {
	first error
	count int
}

func (u *undone) err() error {
	if u.count > 1 {
		return fmt.Errorf("%w (and %d more)", u.first, u.count-1)
	}
	return u.first
}

// callUndoneLocked takes an owed call that was refused, or that the session ended first.
func (c *Client) callUndoneLocked(call *session.Call, why session.Ending) {
	var cause error
	switch why {
	case session.Live:
		cause = resultError(call)
	case session.SessionExpired:
		cause = ErrSessionExpired
	default:
		cause = errs.Detailed(ErrUnavailable, "no leader answered before the client closed")
	}
	c.noteUndoneLocked(call, cause)
}

func (c *Client) noteUndoneLocked(call *session.Call, cause error) {
	var name string
	if call.On != nil {
		name = call.On.Name
	} else {
		name = call.Request.Names[0]
	}
	err := fmt.Errorf("%q may stay locked until its TTL ends: %w", name, cause)
	if call.Request.Op == locks.OpStore {
		err = fmt.Errorf("the value given to the Unlock of %q may not be stored: %w", name, cause)
	}
	c.log.warn("could not finish a call", "name", name, "cause", err)
	c.undone.count++
	if c.undone.first == nil {
		c.undone.first = err
	}
}
