package httpapi

import (
	"net/http"
)

type stateBody struct {
	Status string `json:"status"`
}

// healthy does not depend on a leader: restarting a node does not make a quorum.
func (a *api) healthy(r *request) error {
	select {
	case <-a.env.Node.Done():
		return &problem{http.StatusServiceUnavailable, "unavailable", "the node has stopped"}
	default:
		r.reply(http.StatusOK, stateBody{"ok"})
		return nil
	}
}

// ready keeps the reason to itself, since it asks for no credential.
func (a *api) ready(r *request) error {
	if a.env.Node.Ready(r.Context()) != nil {
		return &problem{http.StatusServiceUnavailable, "unavailable", "the node has no leader, or has not caught up"}
	}
	r.reply(http.StatusOK, stateBody{"ok"})
	return nil
}
