package main

import (
	"context"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cmd/peerbench/internal/relay"
)

// relayVariable makes the program a relay. It has the round trip, and each argument is FRONT=TARGET.
// A relay is a process of its own, so that busy clients do not keep it from its timer.
const relayVariable = "PEERBENCH_RELAY"

// ports is one kind of port on each of a system's servers.
type ports struct {
	listen     []string
	advertised []string // a relay's, if there is a distance
}

// openPorts returns n free addresses, which others reach at the given round trip.
func (s site) openPorts(ctx context.Context, n int, roundTrip time.Duration) (ports, error) {
	p := ports{listen: freeAddrs(n)}
	if roundTrip == 0 {
		p.advertised = p.listen
		return p, nil
	}
	p.advertised = freeAddrs(n)
	var routes []string
	for i, front := range p.advertised {
		routes = append(routes, front+"="+p.listen[i])
	}
	if _, err := s.spawnSelf("relay", relayVariable, roundTrip.String(), routes...); err != nil {
		return p, err
	}
	return p, awaitListener(ctx, p.advertised[n-1])
}

func serveRelay(roundTrip string, routes []string) error {
	runtime.GOMAXPROCS(1) // a second thread would only spin, on a core that the servers need
	trip, err := time.ParseDuration(roundTrip)
	if err != nil {
		return err
	}
	link, err := relay.NewLink(trip / 2)
	if err != nil {
		return err
	}
	failed := make(chan error)
	for _, route := range routes {
		from, to, _ := strings.Cut(route, "=")
		front, target := netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)
		datagrams, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(front))
		if err != nil {
			return err
		}
		streams, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(front))
		if err != nil {
			return err
		}
		go func() { failed <- link.ServeUDP(datagrams, net.UDPAddrFromAddrPort(target)) }()
		go func() { failed <- link.ServeTCP(streams, net.TCPAddrFromAddrPort(target)) }()
	}
	return <-failed
}
