package auth

import (
	"crypto/x509"
	"time"
)

// Expiry returns when the guard's own certificate expires, and when the first of
// the authorities that vouch for it does. Each is zero if there is no such certificate.
func (g *Guard) Expiry() (own, authority time.Time) {
	if g.cfg.CertFile == "" {
		return own, authority
	}
	keys := g.keys.Load()
	last := keys.pair.Leaf
	for _, der := range keys.pair.Certificate[1:] {
		if intermediate, err := x509.ParseCertificate(der); err == nil {
			last, authority = intermediate, earlier(authority, intermediate.NotAfter)
		}
	}
	// During a rotation the CA file has others too, and of a renewed one the later counts.
	var root time.Time
	for _, ca := range keys.authorities {
		if ca.NotAfter.After(root) && last.CheckSignatureFrom(ca) == nil {
			root = ca.NotAfter
		}
	}
	return keys.pair.Leaf.NotAfter, earlier(authority, root)
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}
