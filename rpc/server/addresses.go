package server

import (
	"cmp"
	"fmt"
	"net"
	"strings"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cluster/address"
)

// The ports that the other protocols' clients expect.
const (
	dflockdPort   = 6388
	memcachedPort = 11211
	dlockPort     = 8901
	redisPort     = 6379
)

// readAddresses turns the addresses to listen on into HOST:PORT. Package cluster reads the node's own.
func (cfg Config) readAddresses() (_ Config, err error) {
	cfg.Listen = cmp.Or(cfg.Listen, "127.0.0.1")
	for _, port := range []struct {
		name   string
		addr   *string
		number int
	}{
		{"client", &cfg.Listen, address.ClientPort},
		{"http", &cfg.HTTP.Listen, address.HTTPPort},
		{"dflockd", &cfg.Dflockd.Listen, dflockdPort},
		{"memcached", &cfg.Memcached.Listen, memcachedPort},
		{"dlock", &cfg.Dlock.Listen, dlockPort},
		{"redis", &cfg.Redis.Listen, redisPort},
	} {
		if *port.addr == "" {
			continue
		}
		if *port.addr, err = address.Listen(*port.addr, port.number); err != nil {
			return cfg, fmt.Errorf("%s address %w", port.name, err)
		}
	}
	var hosts []string
	for _, text := range cfg.HTTP.Hosts {
		for part := range strings.SplitSeq(text, ",") {
			named, err := address.List([]string{part}, address.HTTPPort)
			if err != nil { // "*", or a name that will match no request
				named = strings.Fields(part)
			}
			hosts = append(hosts, named...)
		}
	}
	cfg.HTTP.Hosts = hosts
	return cfg, nil
}

// advertisedHTTP is [cluster.Advertised] for browsers, to which a URL with no port means its scheme's.
func advertisedHTTP(asked string, bound net.Addr) (string, error) {
	at := *bound.(*net.TCPAddr)
	switch scheme, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(asked)), "://"); scheme {
	case "http":
		at.Port = 80
	case "https":
		at.Port = 443
	}
	return cluster.Advertised(asked, &at)
}
