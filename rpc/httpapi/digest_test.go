package httpapi_test

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// A retry may go to a node of another version, so these values must never change.
func TestWhatIsDerivedFromAKeyIsFixed(t *testing.T) {
	t.Parallel()
	c := at(t, secured, 0).as(userToken).keyed("k")

	lock := object{"name": "golden <é>", "and": []any{object{"base64": "/w=="}}, "shared": true, "ttl_ms": long}
	require.Equal(t, "hk-YSK5RWRDJH6HZFMBV736RA4QQH4RCJMW", c.post("locks/acquire", lock).ok()["hold"])

	session := c.post("sessions/open", object{"ttl_ms": long}).ok()
	require.Equal(t, "sk-UQTXEEUXG2AASUDYQVISQZQZDTQBQZGB", session["session"])
	require.EqualValues(t, 1, c.get("locks/inspect", "name", "~http/session/Y32NIQYCNONMIENS").ok()["holder_count"])

	c.post("signals/emit", object{"channel": "golden", "payload": "x"}).ok()
	c.get("values", "name", "~http/key/A3QH7KBYB2JYEMC56KW6VEJS4VNFJUL6").ok()
}
