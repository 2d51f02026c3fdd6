package httpapi

import (
	"net/http"

	"github.com/quorlock/quorlock/rpc/httpapi/internal/reports"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

type stateBody struct {
	Status string `json:"status"`
}

// healthy does not depend on a leader: restarting a node does not make a quorum.
func (a *api) healthy(r *request) error {
	select {
	case <-a.env.Node.Done():
		return wire.Refusal(http.StatusServiceUnavailable, "unavailable", "the node has stopped")
	default:
		r.reply(http.StatusOK, stateBody{"ok"})
		return nil
	}
}

// ready asks for no credential, so its reasons name no node and no address.
func (a *api) ready(r *request) error {
	v := reports.OwnHealth(r.Context(), a.env.Node)
	switch v.Condition {
	case health.OK:
		r.reply(http.StatusOK, stateBody{"ok"})
		return nil
	case health.HoldingOff:
	case health.Behind:
		v.Reason = "the node has not caught up with its leader"
	default:
		v.Reason = "the node has no leader, or none with a quorum"
	}
	return wire.Refusal(http.StatusServiceUnavailable, "unavailable", v.Reason)
}
