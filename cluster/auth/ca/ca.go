// Package ca is a small certificate authority that lives in a folder, for
// clusters that have no other.
package ca

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

const (
	caName      = "ca"
	crlName     = "crl"
	ledgerName  = "issued" // every certificate made, so that one whose file is gone can be revoked
	caLife      = 10 * 365 * 24 * time.Hour
	defaultLife = 365 * 24 * time.Hour
	// backdating lets a host whose clock is behind use a new certificate.
	backdating = time.Hour
)

// Folder is an authority's files. One program at a time may change them.
type Folder struct {
	Dir string
	// PassphraseFile, if set, has the passphrase of the authority's key.
	PassphraseFile string
}

// Request describes a certificate. Its Name is also that of its files.
type Request struct {
	auth.Identity
	// Hosts are the DNS names and addresses at which clients reach a node. Its
	// name and loopback are added.
	Hosts []string
	// Expires is when it ends. The default is in a year.
	Expires time.Time
	// PassphraseFile, if set, has a passphrase to encrypt the key with.
	PassphraseFile string
	// Replace allows the files of an earlier certificate to be overwritten.
	// That one stays valid until it expires or is revoked. Its prefixes, hosts
	// and lifetime are kept unless the request gives others, and if its key is
	// encrypted the new one must be too.
	Replace bool
	// Reset makes Replace keep nothing.
	Reset bool
}

// Init makes an authority and an empty revocation list. It overwrites nothing.
func (f Folder) Init() error {
	if err := absent(f.certFile(caName), f.keyFile(caName), f.certFile(crlName)); err != nil {
		return fmt.Errorf("%w: the folder has an authority", err)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		// Authorities differ in name, so that one can succeed another in a bundle.
		Subject:   pkix.Name{CommonName: "Quorlock CA " + rand.Text()[:8]},
		NotBefore: time.Now().Add(-backdating), NotAfter: time.Now().Add(caLife),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err == nil {
		err = os.MkdirAll(f.Dir, 0o755)
	}
	if err == nil {
		err = f.writePair(caName, der, key, f.PassphraseFile)
	}
	if err != nil {
		return err
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return err
	}
	return f.writeList(authority{cert, key}, &x509.RevocationList{Number: new(big.Int)})
}

var (
	validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,62}$`)
	validHost = regexp.MustCompile(`^(\*\.)?[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)
)

func (r Request) template() (*x509.Certificate, error) {
	switch lower := strings.ToLower(r.Name); {
	case !validName.MatchString(r.Name):
		return nil, fmt.Errorf("name %q must be 1 to 63 letters, digits, dots, dashes, underscores or @", r.Name)
	case lower == caName, lower == crlName, lower == ledgerName, strings.HasSuffix(lower, keySuffix):
		return nil, fmt.Errorf("name %q would clash with another of the folder's files", r.Name)
	case r.Role != auth.Node && len(r.Hosts) > 0:
		return nil, errors.New("only a node's certificate names hosts")
	}
	if r.Expires.IsZero() {
		r.Expires = time.Now().Add(defaultLife)
	}
	t := &x509.Certificate{
		Subject: pkix.Name{CommonName: r.Name}, URIs: r.URIs(),
		NotBefore: time.Now().Add(-backdating), NotAfter: r.Expires,
		BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if r.Role != auth.Node {
		return t, r.Check()
	}
	t.ExtKeyUsage = append(t.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	hosts := slices.Concat(r.Hosts, []string{r.Name, "localhost", "127.0.0.1", "::1"})
	slices.Sort(hosts)
	for _, host := range slices.Compact(hosts) {
		if ip := net.ParseIP(host); ip != nil {
			t.IPAddresses = append(t.IPAddresses, ip)
		} else if validHost.MatchString(host) {
			t.DNSNames = append(t.DNSNames, host)
		} else {
			return nil, fmt.Errorf("host %q must be a DNS name or an IP address, with no port", host)
		}
	}
	return t, r.Check()
}

// Issue makes a certificate and its key, and returns the credentials with
// which its holder would use them.
func (f Folder) Issue(r Request) (auth.Config, error) {
	files := auth.Config{
		CAFile: f.certFile(caName), CRLFile: f.certFile(crlName),
		CertFile: f.certFile(r.Name), KeyFile: f.keyFile(r.Name), PassphraseFile: r.PassphraseFile,
	}
	template, err := r.template()
	if err != nil {
		return files, err
	}
	if err := absent(files.CertFile, files.KeyFile); err != nil && !r.Replace {
		return files, fmt.Errorf("%w; choose another name, or --replace it", err)
	}
	ca, err := f.open()
	if err != nil {
		return files, err
	}
	if r.Replace && !r.Reset {
		if r, err = f.renewal(r, ca); err != nil {
			return files, err
		}
		if template, err = r.template(); err != nil {
			return files, err
		}
	}
	if template.NotAfter.After(ca.cert.NotAfter) {
		return files, fmt.Errorf("the certificate would outlive its authority, which ends on %s",
			ca.cert.NotAfter.Format(time.DateOnly))
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return files, err
	}
	der, err := x509.CreateCertificate(rand.Reader, template, ca.cert, key.Public(), ca.key)
	if err == nil {
		err = writePEM(f.certFile(ledgerName), os.O_APPEND, 0o644, "CERTIFICATE", der)
	}
	if err == nil {
		err = f.writePair(r.Name, der, key, r.PassphraseFile)
	}
	return files, err
}

// Revoke puts every certificate ever issued under a name on the revocation
// list, and returns how many were not on it yet.
func (f Folder) Revoke(name string) (added int, err error) {
	ca, err := f.open()
	if err != nil {
		return 0, err
	}
	issued, err := load(f.certFile(ledgerName), saved.Certificates)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}
	issued = slices.DeleteFunc(issued, func(c *x509.Certificate) bool { return c.Subject.CommonName != name })
	if len(issued) == 0 {
		return 0, fmt.Errorf("the authority in %s has issued no certificate named %q", f.Dir, name)
	}
	lists, err := load(f.certFile(crlName), saved.RevocationLists)
	if err != nil {
		return 0, err // a fresh list would bring revoked certificates back
	}
	list := lists[0]
	if len(lists) > 1 || list.CheckSignatureFrom(ca.cert) != nil {
		return 0, fmt.Errorf("%s is not this authority's list alone", f.certFile(crlName))
	}
	list.Number = cmp.Or(list.Number, new(big.Int)) // one of version 1 has none
	entries := &list.RevokedCertificateEntries
	for _, cert := range issued {
		revokes := func(e x509.RevocationListEntry) bool { return e.SerialNumber.Cmp(cert.SerialNumber) == 0 }
		if !slices.ContainsFunc(*entries, revokes) {
			*entries = append(*entries,
				x509.RevocationListEntry{SerialNumber: cert.SerialNumber, RevocationTime: time.Now()})
			added++
		}
	}
	return added, f.writeList(ca, list)
}

type authority struct {
	cert *x509.Certificate
	key  crypto.Signer
}

func (f Folder) open() (authority, error) {
	certs, err := load(f.certFile(caName), saved.Certificates)
	if errors.Is(err, fs.ErrNotExist) {
		return authority{},
			fmt.Errorf(`%s has no authority; make one with "quorlock certs init", or name its folder with --dir`, f.Dir)
	} else if err != nil {
		return authority{}, err
	}
	passphrase, err := loadPassphrase(f.PassphraseFile)
	if err != nil {
		return authority{}, err
	}
	return load(f.keyFile(caName), func(data []byte) (authority, error) {
		key, err := saved.Key(data, passphrase)
		if err != nil {
			return authority{}, err
		}
		pair, err := saved.Pair(certs, key)
		if err != nil {
			return authority{}, err
		}
		return authority{pair.Leaf, key}, nil
	})
}

// writeList signs the successor of a list.
func (f Folder) writeList(ca authority, last *x509.RevocationList) error {
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: new(big.Int).Add(last.Number, big.NewInt(1)), RevokedCertificateEntries: last.RevokedCertificateEntries,
		ThisUpdate: time.Now().Add(-backdating), NextUpdate: ca.cert.NotAfter,
	}, ca.cert, ca.key)
	if err != nil {
		return err
	}
	return writePEM(f.certFile(crlName), os.O_TRUNC, 0o644, "X509 CRL", der)
}
