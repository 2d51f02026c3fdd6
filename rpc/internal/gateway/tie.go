package gateway

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

var errCutOff = errors.New("this node cannot reach a leader to renew its session")

// Tie has a hold released when the connection ends. The client counts on the
// hold for as long as it is connected, so any loss closes the connection.
func (c *Conn) Tie(h *client.Hold) { c.tie(h, false) }

// TieLeased is Tie for a client that learns of a loss by renewing. Only the
// loss of the node's session closes the connection.
func (c *Conn) TieLeased(h *client.Hold) { c.tie(h, true) }

func (c *Conn) tie(h *client.Hold, leased bool) {
	c.mu.Lock()
	c.tied[h] = struct{}{}
	c.mu.Unlock()
	life := h.Context()
	context.AfterFunc(life, func() {
		why := context.Cause(life)
		if errors.Is(why, client.ErrLost) && (!leased || errors.Is(why, client.ErrSessionExpired) || c.front.endangered()) {
			c.drop(why)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.tied, h)
	})
}

func (c *Conn) drop(why error) {
	if c.ctx.Err() == nil {
		c.Abort(why)
		c.front.Log.Warn("closing a connection whose locks cannot be kept", "from", c.socket.RemoteAddr(), "reason", why)
	}
}

func (c *Conn) holds() []*client.Hold {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.tied))
}

// releaseAll does not wait, for c.ctx has ended: releases are carried through regardless.
func (c *Conn) releaseAll() {
	for _, h := range c.holds() {
		_ = h.Unlock(c.ctx)
	}
}

// endangered reports whether the session is about to lapse.
func (f *Front) endangered() bool {
	end := f.Cluster.SessionExpires()
	return !end.IsZero() && time.Until(end) < f.margin
}

// guardSession closes the connections that hold locks while there is still
// time for their clients to notice.
func (f *Front) guardSession(ctx context.Context) {
	tick := time.NewTicker(f.margin / 4)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if !f.endangered() {
			continue
		}
		f.mu.Lock()
		conns := slices.Collect(maps.Keys(f.conns))
		f.mu.Unlock()
		for _, c := range conns {
			if len(c.holds()) > 0 {
				c.drop(errCutOff)
			}
		}
	}
}
