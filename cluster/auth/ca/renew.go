package ca

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

// renewal fills in what a request leaves unset from the certificate that it
// replaces. A client that lost its prefixes could use every name, and a node
// that lost its hosts would be refused by its clients.
func (f Folder) renewal(r Request, ca authority) (Request, error) {
	key, _ := os.ReadFile(f.keyFile(r.Name)) // it may have been moved to its holder
	if r.PassphraseFile == "" && bytes.Contains(key, []byte("ENCRYPTED")) {
		return r, fmt.Errorf("%s is encrypted; give --passphrase-file to encrypt the new key too, or --reset to keep nothing",
			f.keyFile(r.Name))
	}
	old, err := f.latest(r.Name)
	if old == nil {
		return r, err
	}
	if r.Role == auth.Client && len(r.Prefixes) == 0 {
		if r.Prefixes, err = prefixesOf(old); err != nil {
			return r, err
		}
	}
	if r.Role == auth.Node && len(r.Hosts) == 0 {
		r.Hosts = slices.Clone(old.DNSNames)
		for _, ip := range old.IPAddresses {
			r.Hosts = append(r.Hosts, ip.String())
		}
	}
	life := (old.NotAfter.Sub(old.NotBefore) - backdating).Round(time.Minute)
	if r.Expires.IsZero() && life > 0 {
		r.Expires = time.Now().Add(min(life, time.Until(ca.cert.NotAfter)-time.Minute))
	}
	return r, nil
}

// latest returns a name's certificate from its file, or else from the ledger.
// It is nil if the name never had one.
func (f Folder) latest(name string) (*x509.Certificate, error) {
	certs, fileErr := load(f.certFile(name), saved.Certificates)
	if leaf := slices.IndexFunc(certs, func(c *x509.Certificate) bool { return !c.IsCA }); fileErr == nil && leaf >= 0 {
		return certs[leaf], nil
	}
	issued, ledgerErr := load(f.certFile(ledgerName), saved.Certificates)
	for _, cert := range slices.Backward(issued) {
		if cert.Subject.CommonName == name {
			return cert, nil
		}
	}
	for _, err := range []error{fileErr, ledgerErr} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("cannot tell what the old certificate allowed: %w; give --reset to keep nothing", err)
		}
	}
	return nil, nil
}

// prefixesOf reads what [auth.Identity.URIs] wrote.
func prefixesOf(cert *x509.Certificate) (prefixes []string, err error) {
	for _, uri := range cert.URIs {
		escaped, isPrefix := strings.CutPrefix(uri.String(), "quorlock:prefix:")
		if !isPrefix {
			continue
		}
		prefix, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, fmt.Errorf("the old certificate's %s: %w", uri, err)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}
