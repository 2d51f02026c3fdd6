package httpapi_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReservedNamesCanBeSeenAndBrokenButNotWritten(t *testing.T) {
	t.Parallel()
	c, label := at(t, open, 0), unique(t)
	session := c.post("sessions/open", object{"label": label, "ttl_ms": long}).ok()
	var name, token any
	for _, listed := range c.names("~http/session/", 100) {
		lock := c.get("locks/inspect", "name", listed.(string))
		if strings.Contains(lock.raw, label) {
			name, token = listed, lock.ok()["holders"].([]any)[0].(object)["token"]
		}
	}
	require.NotNil(t, name)

	named := object{"name": name}
	for path, body := range map[string]object{
		"locks/acquire": named, "values/put": named, "values/delete": named, "counters/add": named,
		"counters/compare-and-swap": named, "sequences/next": named, "signals/emit": {"channel": name},
	} {
		require.Contains(t, c.post(path, body).refused(http.StatusBadRequest, "invalid"), "reserved", path)
	}
	c.post("locks/acquire", object{"name": label, "and": []any{name}}).refused(http.StatusBadRequest, "invalid")
	c.post("locks/release", object{"name": name, "hold": session["session"]}).refused(http.StatusBadRequest, "invalid")
	c.post("sessions/renew", session).ok()

	c.post("locks/break", object{"name": name, "token": token}).ok()
	c.post("sessions/renew", session).refused(http.StatusGone, "session_expired")
}
