package cli

import (
	"net/http"
	"net/http/pprof"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/quorlock/quorlock/rpc/server"
)

func registerHTTPFlags(flags *pflag.FlagSet, cfg *server.Config) {
	flags.StringVar(&cfg.HTTP.Listen, "http", "127.0.0.1:21618",
		`address of the HTTP API, dashboard and metrics; "" turns them off`)
	flags.StringVar(&cfg.Node.HTTPAddr, "http-advertise", "", "where browsers reach --http, if that differs")
	flags.StringArrayVar(&cfg.HTTP.Hosts, "http-hosts", nil,
		"further DNS `names` by which callers without a credential may reach --http")
	const usage = "serve Go's profiles to administrators, under /debug/pprof/ on --http"
	flags.BoolFunc("pprof", usage, func(value string) error {
		on, err := strconv.ParseBool(value)
		cfg.HTTP.Profiler = nil
		if on {
			cfg.HTTP.Profiler = profiler()
		}
		return err
	})
}

// profiler leaves out pprof's page of the command line.
func profiler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
