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

// BindHold releases a hold when the connection ends. The client counts on the
// hold for as long as it is connected, so any loss closes the connection.
func (c *Conn) BindHold(h *client.Hold) { c.bind(h, false) }

// BindLeasedHold is BindHold for a client that learns of a loss by renewing. Only the
// loss of the node's session closes the connection.
func (c *Conn) BindLeasedHold(h *client.Hold) { c.bind(h, true) }

func (c *Conn) bind(h *client.Hold, leased bool) {
	c.mu.Lock()
	c.bound[h] = struct{}{}
	c.mu.Unlock()
	life := h.Context()
	context.AfterFunc(life, func() {
		why := context.Cause(life)
		if errors.Is(why, client.ErrLost) &&
			(!leased || errors.Is(why, client.ErrSessionExpired) || c.server.sessionExpiring()) {
			c.drop(why)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.bound, h)
	})
}

func (c *Conn) drop(why error) {
	if c.ctx.Err() == nil {
		c.Abort(why)
		c.server.Log.Warn("closing a connection whose locks cannot be kept", "from", c.socket.RemoteAddr(), "reason", why)
	}
}

func (c *Conn) holds() []*client.Hold {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.bound))
}

// releaseAll does not wait, for c.ctx has ended: releases are carried through regardless.
func (c *Conn) releaseAll() {
	for _, h := range c.holds() {
		_ = h.Unlock(c.ctx)
	}
}

// sessionExpiring reports whether the session is about to lapse.
func (s *Server) sessionExpiring() bool {
	end := s.Cluster.SessionExpires()
	return !end.IsZero() && time.Until(end) < s.margin
}

// guardSession closes the connections that hold locks while there is still
// time for their clients to notice.
func (s *Server) guardSession(ctx context.Context) {
	tick := time.NewTicker(s.margin / 4)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if !s.sessionExpiring() {
			continue
		}
		s.mu.Lock()
		conns := slices.Collect(maps.Keys(s.conns))
		s.mu.Unlock()
		for _, c := range conns {
			if len(c.holds()) > 0 {
				c.drop(errCutOff)
			}
		}
	}
}
