package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

const (
	maxFileBytes = 16 << 20
	// maxShownTokens bounds a node's own tokens. It has two during a rotation.
	maxShownTokens = 8
)

// keyring is what the files said at one time. It never changes.
type keyring struct {
	trust
	tokens []token
	pair   *tls.Certificate
}

// file is the contents of one file, or why it could not be read.
type file struct {
	what, path    string
	data, problem string
}

// files is every file of a Config. It is compared to notice a change.
type files struct{ tokens, ca, crl, cert, key, passphrase file }

func (c Config) read(last files) files {
	f := files{
		tokens: readFile("token file", c.TokenFile, last.tokens), ca: readFile("CA file", c.CAFile, last.ca),
		crl: readFile("revocation list", c.CRLFile, last.crl), cert: readFile("certificate file", c.CertFile, last.cert),
		key:        readFile("key file", c.KeyFile, last.key),
		passphrase: readFile("passphrase file", c.PassphraseFile, last.passphrase),
	}
	if c.KeyFile == "" {
		f.key = f.cert
	}
	return f
}

func readFile(what, path string, last file) file {
	if path == "" {
		return file{}
	}
	f := file{what: what, path: path}
	var data []byte
	info, err := os.Stat(path)
	switch {
	case err != nil:
	case info.Mode().IsRegular():
		data, err = readLimited(path, 0)
	case last.data != "":
		return last // a reload must not wait for a writer
	default:
		data, err = readPipe(path, info)
	}
	if failure := new(os.PathError); errors.As(err, &failure) {
		f.problem = failure.Err.Error()
	} else if f.data = string(data); len(data) > maxFileBytes {
		f.problem = "it is too large"
	}
	return f
}

// parse runs a parser on a file that was named, and says which file failed.
func (f file) parse(parser func([]byte) error) error {
	if f.path == "" {
		return nil
	}
	err := errors.New(f.problem)
	if f.problem == "" {
		err = parser([]byte(f.data))
	}
	if err != nil {
		return fmt.Errorf("%s %s: %w", f.what, f.path, err)
	}
	return nil
}

func (c Config) check(node bool) error {
	tokens := c.Token != "" || c.TokenFile != ""
	switch {
	case c.Token != "" && c.TokenFile != "":
		return errors.New("give a token or a token file, not both")
	case c.CertFile == "" && (c.KeyFile != "" || c.PassphraseFile != ""):
		return errors.New("a key or a passphrase needs its certificate (--tls-cert)")
	case c.CAFile == "" && (c.CRLFile != "" || c.Verify != nil || c.ServerName != ""):
		return errors.New("a revocation list, a server name or a verify callback needs a CA file (--tls-ca)")
	case c.CertFile != "" && c.CAFile == "" && !tokens:
		return errors.New("a certificate needs a way to authenticate the other side: " +
			"a CA file (--tls-ca) or a token file (--token-file)")
	case node && c.CAFile != "" && c.CertFile == "":
		return errors.New("a node with a CA file needs a certificate of its own (--tls-cert)")
	}
	return nil
}

// updated returns the keyring that the files describe. A part that cannot be
// used stays as it was, so that one bad file does not hold up a revocation.
func (k keyring) updated(f files, node bool) (*keyring, error) {
	err := f.ca.parse(func(data []byte) error {
		authorities, err := saved.Certificates(data)
		if err == nil {
			k.authorities, k.roots = authorities, poolOf(authorities)
		}
		return err
	})
	if err != nil && k.roots == nil {
		return &k, err
	}
	err = errors.Join(err, f.crl.parse(func(data []byte) error {
		revoked, err := parseRevocations(data, k.authorities)
		if err == nil {
			k.revoked = revoked
		}
		return err
	}), f.tokens.parse(func(data []byte) error {
		tokens, err := parseTokens(data)
		if own := len(nodeTokens(tokens)); err == nil && node && k.roots == nil && (own == 0 || own > maxShownTokens) {
			err = fmt.Errorf("nodes without certificates need 1 to %d tokens with role=node, and it has %d",
				maxShownTokens, own)
		}
		if err == nil {
			k.tokens = tokens
		}
		return err
	}))
	if f.cert.path == "" {
		return &k, err
	}
	pair, pairErr := f.keyPair()
	if pairErr == nil && node {
		pairErr = f.cert.parse(func([]byte) error { return k.checkOwn(pair) })
	}
	if pairErr == nil {
		k.pair = pair
	}
	return &k, errors.Join(err, pairErr)
}

func (f files) keyPair() (pair *tls.Certificate, err error) {
	var certs []*x509.Certificate
	var passphrase []byte
	if err := errors.Join(
		f.cert.parse(func(data []byte) (err error) { certs, err = saved.Certificates(data); return err }),
		f.passphrase.parse(func(data []byte) (err error) { passphrase, err = saved.Passphrase(data); return err }),
	); err != nil {
		return nil, err
	}
	err = f.key.parse(func(data []byte) error {
		key, err := saved.Key(data, passphrase)
		if err == nil {
			pair, err = saved.Pair(certs, key)
		}
		return err
	})
	return pair, err
}

// checkOwn finds what every peer would find wrong with a node's certificate.
func (k keyring) checkOwn(pair *tls.Certificate) error {
	if k.roots == nil {
		if time.Now().After(pair.Leaf.NotAfter) {
			return errors.New("it " + explain(pair.Leaf, purpose{}, nil))
		}
		return nil
	}
	chain := make([]*x509.Certificate, len(pair.Certificate))
	for i, der := range pair.Certificate {
		chain[i], _ = x509.ParseCertificate(der) // it has been parsed before
	}
	k.verify = nil // that is for peers
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth} {
		if _, _, err := k.check(chain, purpose{usage: usage, node: true}); err != nil {
			return err
		}
	}
	return nil
}

// throwawayPair lets a node that has only tokens speak TLS. Nobody believes
// this certificate: the tokens authenticate the connection.
func throwawayPair() (*tls.Certificate, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "a node that has only tokens"}, NotAfter: time.Now().AddDate(100, 0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}
