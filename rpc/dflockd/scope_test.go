package dflockd_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

func TestAScopeBoundsEveryCommand(t *testing.T) {
	c, owner, _, key := start(t)
	serve := gatewaytest.Bind(dflockd.Serve, dflockd.Config{})
	confined := dial(t, c.Attach(t, serve, gatewaytest.Admitting("", "elsewhere.")))
	lock, permit := owner.take("l", key, "0"), owner.take("sl", key, "0 2")

	// Without the check, none of these would get the bare error.
	arguments := map[string]string{
		"l": "0", "r": lock, "n": lock, "e": "", "w": "0", "sl": "0 2", "sr": permit, "sn": permit, "se": "2", "sw": "0",
		"listen": "", "unlisten": "", "signal": "x",
	}
	for _, command := range dflockd.Commands() {
		if slices.Contains([]string{"ping", "stats", "barrier", "stable-ref"}, command) { // these name no key; see TestStats
			continue
		}
		require.Contains(t, arguments, command, "a new command needs a case here")
		confined.expect(command, key, arguments[command], "error")
	}
	confined.expect("listen", "*.x", "", "error")
	confined.expect("listen", "elsewhere.*", "", "ok")
}
