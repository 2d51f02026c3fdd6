package auth

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

// trust is which certificates are believed.
type trust struct {
	authorities []*x509.Certificate
	roots       *x509.CertPool // nil without a CA
	revoked     map[serial]bool
	verify      func([]*x509.Certificate) error
}

// serial names a certificate, as a revocation list does.
type serial struct{ issuer, number string }

func poolOf(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}

// parseRevocations ignores a list's dates: what was revoked stays revoked, and
// a list that nobody has renewed must not stop a cluster.
func parseRevocations(data []byte, authorities []*x509.Certificate) (map[serial]bool, error) {
	lists, err := saved.RevocationLists(data)
	if err != nil {
		return nil, err
	}
	revoked := make(map[serial]bool)
	for _, list := range lists {
		if !slices.ContainsFunc(authorities, func(ca *x509.Certificate) bool {
			return bytes.Equal(ca.RawSubject, list.RawIssuer) && list.CheckSignatureFrom(ca) == nil
		}) {
			return nil, fmt.Errorf("wrong CA: the list from %q is signed by no authority in the CA file", list.Issuer)
		}
		for _, entry := range list.RevokedCertificateEntries {
			revoked[serial{string(list.RawIssuer), entry.SerialNumber.String()}] = true
		}
	}
	return revoked, nil
}

// purpose is what a certificate is shown for.
type purpose struct {
	usage     x509.ExtKeyUsage
	host      string // if it must name one
	relayHost string // which will do as well
	node      bool
}

// check returns whom a chain stands for, and until when.
func (t trust) check(shown []*x509.Certificate, p purpose) (id Identity, until time.Time, err error) {
	leaf := shown[0]
	fail := func(format string, args ...any) (Identity, time.Time, error) {
		return Identity{}, time.Time{}, refuse("certificate %q %s", leaf.Subject.CommonName, fmt.Sprintf(format, args...))
	}
	chains, err := leaf.Verify(x509.VerifyOptions{
		Roots: t.roots, Intermediates: poolOf(shown[1:]), KeyUsages: []x509.ExtKeyUsage{p.usage},
	})
	if err != nil {
		return fail("%s", explain(leaf, p, err))
	}
	for _, cert := range slices.Concat(chains...) {
		if !t.revoked[serial{string(cert.RawIssuer), cert.SerialNumber.String()}] {
			continue
		} else if cert == leaf {
			return fail("has been revoked")
		}
		return fail("comes from %q, which has been revoked", cert.Subject.CommonName)
	}
	names := func(host string) bool { return host != "" && leaf.VerifyHostname(host) == nil }
	if p.host != "" && !names(p.host) && !names(p.relayHost) {
		return fail("is for the wrong host: it names [%s], not %s", strings.Join(hostsOf(leaf), " "), p.host)
	}
	if id, err = identityOf(leaf); err != nil {
		return fail("has an unusable %s: name: %v", uriScheme, err)
	}
	if p.node && id.Role != Node {
		return fail("is not a node's: its role is %s", id.Role)
	}
	if t.verify != nil {
		if err := t.verify(chains[0]); err != nil {
			return fail("was refused: %v", err)
		}
	}
	first := slices.MinFunc(chains[0], func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
	return id, first.NotAfter, nil
}

func explain(leaf *x509.Certificate, p purpose, err error) string {
	var invalid x509.CertificateInvalidError
	switch now := time.Now(); {
	case now.After(leaf.NotAfter):
		return "expired at " + leaf.NotAfter.UTC().Format(time.RFC3339)
	case now.Before(leaf.NotBefore):
		return "is not valid until " + leaf.NotBefore.UTC().Format(time.RFC3339) + "; check the clocks"
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Sprintf("is from the wrong CA: its issuer %q is not in the CA file, or an intermediate is missing",
			leaf.Issuer.CommonName)
	case !errors.As(err, &invalid):
	case invalid.Reason == x509.Expired:
		return fmt.Sprintf("comes from %q, which has expired or is not valid yet", invalid.Cert.Subject.CommonName)
	case invalid.Reason == x509.IncompatibleUsage && p.usage == x509.ExtKeyUsageServerAuth:
		return "is not a node's: it lacks the serverAuth usage"
	case invalid.Reason == x509.IncompatibleUsage:
		return "lacks the clientAuth usage"
	}
	return "is not valid: " + err.Error()
}

func hostsOf(cert *x509.Certificate) []string {
	hosts := slices.Clone(cert.DNSNames)
	for _, ip := range cert.IPAddresses {
		hosts = append(hosts, ip.String())
	}
	return hosts
}
