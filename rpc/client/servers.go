package client

import (
	"fmt"
	"net"
	"strconv"

	hostport "github.com/quorlock/quorlock/cluster/address"
)

// readAddresses turns Servers and ReadFrom into HOST:PORT, and puts ReadFrom among Servers.
func (cfg Config) readAddresses() (Config, error) {
	var servers []string
	for _, text := range cfg.Servers {
		addrs, err := hostport.List([]string{text}, hostport.ClientPort)
		if err != nil && cfg.Dial == nil {
			return cfg, fmt.Errorf("%w: server address %w", ErrInvalid, err)
		} else if err != nil || (text == "" && len(cfg.Servers) == 1) {
			addrs = []string{withPort(text)} // one that only cfg.Dial understands, or none for this machine
		}
		servers = append(servers, addrs...)
	}
	if cfg.ReadFrom != "" {
		addr, err := hostport.Dial(cfg.ReadFrom, hostport.ClientPort)
		if err != nil && cfg.Dial == nil {
			return cfg, fmt.Errorf("%w: server address %w", ErrInvalid, err)
		} else if err != nil {
			addr = withPort(cfg.ReadFrom)
		}
		cfg.ReadFrom, servers = addr, append(servers, addr)
	}
	if len(servers) == 0 {
		return cfg, fmt.Errorf("%w: no server address was given", ErrInvalid)
	}
	cfg.Servers = servers
	return cfg, nil
}

func withPort(addr string) string {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return net.JoinHostPort(addr, strconv.Itoa(hostport.ClientPort))
	}
	return addr
}
