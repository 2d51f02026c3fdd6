package kubetest

// This file stands in for the cluster's DNS. It asks no other server.

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/require"
)

const (
	namespace = "default"
	domain    = namespace + ".svc.cluster.local"
)

// records has the address of each name.
type records map[string]netip.Addr

func (c *cluster) hostname(p *pod) string {
	return p.name + "." + c.set.Spec.ServiceName + "." + domain
}

// currentRecords returns what the Services publish now.
func (c *cluster) currentRecords() records {
	r := records{c.clients.Name + "." + domain: c.inside.gateway}
	for _, p := range c.endpoints(c.headless) {
		r[c.hostname(p)] = p.ip
	}
	return r
}

// freezeDNS answers from old records until thawDNS, as a cache does.
func (c *cluster) freezeDNS() { c.frozen.Store(new(c.currentRecords())) }
func (c *cluster) thawDNS()   { c.frozen.Store(nil) }

func (c *cluster) lookup(name string) (netip.Addr, bool) {
	r := c.currentRecords()
	if frozen := c.frozen.Load(); frozen != nil {
		r = *frozen
	}
	ip, found := r[strings.TrimSuffix(name, ".")]
	return ip, found
}

func (c *cluster) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	reply, question := new(dns.Msg).SetReply(query), query.Question[0]
	reply.Authoritative = true
	ip, found := c.lookup(question.Name)
	if !found {
		reply.Rcode = dns.RcodeNameError
	} else if question.Qtype == dns.TypeA || question.Qtype == dns.TypeANY {
		header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}
		reply.Answer = []dns.RR{&dns.A{Hdr: header, A: ip.AsSlice()}}
	}
	_ = w.WriteMsg(reply)
}

func (c *cluster) serveDNS() {
	addr := netip.AddrPortFrom(c.inside.gateway, 53).String()
	udp, err := net.ListenPacket("udp", addr)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = udp.Close() })
	tcp, err := net.Listen("tcp", addr)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = tcp.Close() })
	go func() { _ = dns.ActivateAndServe(nil, udp, c) }()
	go func() { _ = dns.ActivateAndServe(tcp, nil, c) }()

	const format = "nameserver %s\nsearch %s svc.cluster.local cluster.local\noptions ndots:5\n"
	require.NoError(c.t, os.WriteFile(c.resolvConf(), fmt.Appendf(nil, format, c.inside.gateway, domain), 0o600))
	require.NoError(c.t, os.Chmod(c.resolvConf(), 0o644))
}

func (c *cluster) resolvConf() string { return filepath.Join(c.dir, "resolv.conf") }

// onNetwork returns the flags that put a container on a network. Only the inside
// has DNS, and Docker's own resolver is given nobody to ask.
func (c *cluster) onNetwork(n *network, ip netip.Addr) []string {
	flags := []string{
		"--network", n.name, "--ip", ip.String(), "--dns", "127.0.0.1", "--no-healthcheck", "--pull=never",
	}
	if n == c.inside {
		flags = append(flags, "--volume", c.resolvConf()+":/etc/resolv.conf:ro")
	}
	return flags
}
