package peernet

import (
	"cmp"
	"fmt"
	"net"
	"strconv"

	"github.com/hashicorp/go-sockaddr"

	"github.com/quorlock/quorlock/cluster/address"
)

// Advertised is cluster.Advertised.
func Advertised(asked string, bound net.Addr) (string, error) {
	at := bound.(*net.TCPAddr)
	addr, err := address.Dial(cmp.Or(asked, ":"+strconv.Itoa(at.Port)), at.Port)
	if err != nil {
		return "", fmt.Errorf("advertised address %w", err)
	}
	host, port, _ := net.SplitHostPort(addr)
	switch {
	case net.ParseIP(host).IsUnspecified():
		return "", fmt.Errorf("advertised address %q: nobody can connect to it from another host; name this one", asked)
	case host != "":
	case !at.IP.IsUnspecified():
		host, _, _ = net.SplitHostPort(at.String())
	default:
		if host, _ = sockaddr.GetPrivateIP(); host == "" {
			return "", fmt.Errorf("listening on %s, and this host has no private address to give out; name one to advertise", at)
		}
	}
	return net.JoinHostPort(host, port), nil
}
