package cli

import (
	"net/http"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/server"
)

func TestProfilesNeedTheirFlag(t *testing.T) {
	parsed := func(args ...string) http.Handler {
		var cfg server.Config
		flags := pflag.NewFlagSet("server", pflag.ContinueOnError)
		registerHTTPFlags(flags, &cfg)
		require.NoError(t, flags.Parse(args))
		return cfg.HTTP.Profiler
	}
	require.Nil(t, parsed())
	require.Nil(t, parsed("--pprof=false"))
	require.HTTPBodyContains(t, parsed("--pprof").ServeHTTP, http.MethodGet, "/debug/pprof/goroutine",
		map[string][]string{"debug": {"1"}}, "goroutine profile")
}
