package httpapi

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

// admit decides whether a request may use a route, and fills in its rights.
func (a *api) admit(rt route, r *request) error {
	conn, _ := r.Context().Value(connKey{}).(net.Conn)
	if rt.access != probes && a.env.Cleartext(conn) {
		return wire.Invalid("this port speaks TLS: use https")
	}
	if rt.method != "" && r.Method != rt.method && (r.Method != http.MethodHead || rt.method != http.MethodGet) {
		r.w.Header().Set("Allow", rt.method)
		return wire.Refusal(http.StatusMethodNotAllowed, "wrong_method", "this path takes "+rt.method)
	}
	if rt.access == anyone || rt.access == probes {
		return nil
	}
	if crossOrigin(r.Request) {
		return wire.Refusal(http.StatusForbidden, "cross_origin", "a web page from another origin may not use this API")
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		r.token = strings.TrimSpace(token)
	}
	var err error
	if r.rights, err = a.env.Authenticate(r.Context(), conn, r.token); err != nil {
		return wire.Refusal(http.StatusUnauthorized, "unauthenticated", err.Error())
	}
	// A page that has pointed its own DNS name at this node is of the same
	// origin, but it has no token and fails a certificate's check.
	if proven := a.env.TLS || (a.env.Secured && r.token != ""); !proven && !a.knownHost(r.Host) {
		return wire.Refusal(http.StatusMisdirectedRequest, "unknown_host",
			fmt.Sprintf("this node does not answer to the name %q; "+
				"use its IP address, or add the name to --http-hosts", hostOf(r.Host)))
	}
	if rt.access == administrator && !r.rights.Admin {
		return denied("this takes an administrator's credential")
	}
	return nil
}

var origins http.CrossOriginProtection

// crossOrigin holds reads to the standard library's rule for writes.
func crossOrigin(r *http.Request) bool {
	return origins.Check(&http.Request{Method: http.MethodPost, URL: r.URL, Host: r.Host, Header: r.Header}) != nil
}

// knownHost reports whether a Host header is one that no stranger's DNS can answer for.
func (a *api) knownHost(header string) bool {
	host := hostOf(header)
	if _, err := netip.ParseAddr(host); err == nil || strings.HasSuffix(host, ".localhost") {
		return true
	}
	if !strings.Contains(host, ".") && !strings.Contains(header, ".") { // "example." is a public name
		return true
	}
	machine, _ := os.Hostname()
	names := append([]string{"localhost", machine, a.cfg.Listen}, a.cfg.Hosts...)
	for _, m := range a.env.Node.Status().Members {
		names = append(names, m.HTTPAddr)
	}
	return slices.ContainsFunc(names, func(name string) bool { return name == "*" || hostOf(name) == host })
}

func hostOf(addr string) string {
	if host, _, err := net.SplitHostPort(addr); err == nil {
		addr = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(addr, "[]"), "."))
}
