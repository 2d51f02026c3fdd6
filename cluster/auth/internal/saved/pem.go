package saved

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/youmark/pkcs8"
)

var pemBegin = regexp.MustCompile(`-----BEGIN ([A-Z0-9 ]+)-----`)

// pemBlocks returns the blocks whose type ends with kind. It stands in for
// pem.Decode, which passes over a block that is indented, damaged or run
// together with the last: an authority or a revocation would vanish unnoticed.
func pemBlocks(data []byte, kind string) ([]pem.Block, error) {
	if rest, err := asn1.Unmarshal(data, new(asn1.RawValue)); err == nil && len(rest) == 0 && data[0] == 0x30 {
		return []pem.Block{{Type: kind, Bytes: data}}, nil // DER
	}
	text, err := Text(data)
	if err != nil {
		return nil, fmt.Errorf("it is not PEM: %w", err)
	}
	var blocks []pem.Block
	var others []string
	begins := pemBegin.FindAllStringSubmatchIndex(text, -1)
	for i, at := range begins {
		name := text[at[2]:at[3]]
		body, _, ended := strings.Cut(text[at[1]:], "-----END "+name+"-----")
		if strings.Contains(body, "Proc-Type:") && strings.HasSuffix(name, kind) {
			return nil, errors.New("its key has OpenSSL's old encryption; convert it with: openssl pkcs8 -topk8")
		}
		body = strings.NewReplacer(`\n`, "", `\r`, "").Replace(body) // as copied out of JSON
		der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
		switch {
		case !strings.HasSuffix(name, kind):
			others = append(others, name)
		case !ended || err != nil:
			return nil, fmt.Errorf("block %d (%s) is cut short or damaged", i+1, name)
		default:
			blocks = append(blocks, pem.Block{Type: name, Bytes: der})
		}
	}
	switch {
	case strings.Count(text, "-----END ") > len(begins):
		return nil, errors.New("a block's BEGIN line is missing or damaged")
	case len(blocks) > 0:
		return blocks, nil
	case len(others) > 0:
		return nil, fmt.Errorf("it has no %s block, only %s", kind, strings.Join(slices.Compact(others), ", "))
	default:
		return nil, fmt.Errorf("it has no -----BEGIN %s----- line", kind)
	}
}

func parseAll[T any](data []byte, kind string, parse func([]byte) (T, error)) ([]T, error) {
	blocks, err := pemBlocks(data, kind)
	if err != nil {
		return nil, err
	}
	parsed := make([]T, len(blocks))
	for i, block := range blocks {
		if parsed[i], err = parse(block.Bytes); err != nil {
			return nil, fmt.Errorf("%s %d: %w", kind, i+1, err)
		}
	}
	return parsed, nil
}

// Certificates reads one certificate or more, in PEM or DER.
func Certificates(data []byte) ([]*x509.Certificate, error) {
	return parseAll(data, "CERTIFICATE", x509.ParseCertificate)
}

// Key reads a PKCS #8, PKCS #1 or SEC 1 key.
func Key(data, passphrase []byte) (crypto.Signer, error) {
	blocks, err := pemBlocks(data, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	var key crypto.PrivateKey
	switch block := blocks[0]; block.Type {
	case "ENCRYPTED PRIVATE KEY":
		key, err = decryptKey(block.Bytes, passphrase)
	case "RSA PRIVATE KEY":
		key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	case "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(block.Bytes)
	case "PRIVATE KEY":
		key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	default:
		return nil, fmt.Errorf("TLS cannot use a key of type %s", block.Type)
	}
	if err != nil {
		return nil, err
	}
	signer, ok := key.(crypto.Signer)
	if !ok {
		return nil, errors.New("its key cannot sign")
	}
	return signer, nil
}

func decryptKey(der, passphrase []byte) (key crypto.PrivateKey, err error) {
	if len(passphrase) == 0 {
		return nil, errors.New("its key is encrypted, and no passphrase file was given")
	}
	defer func() {
		if recover() != nil { // the library does not check lengths before it decrypts
			err = errors.New("its encrypted key is damaged")
		}
	}()
	key, _, err = pkcs8.ParsePrivateKey(der, passphrase)
	if err != nil && strings.Contains(err.Error(), "incorrect password") { // it exports no error
		err = errors.New("wrong passphrase")
	}
	return key, err
}

// Pair makes a key pair of a key and a chain in any order.
func Pair(certs []*x509.Certificate, key crypto.Signer) (*tls.Certificate, error) {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	leaf := slices.IndexFunc(certs, func(c *x509.Certificate) bool { return ok && public.Equal(c.PublicKey) })
	if leaf < 0 {
		return nil, errors.New("the key does not belong to the certificate")
	}
	pair := &tls.Certificate{PrivateKey: key, Leaf: certs[leaf], Certificate: [][]byte{certs[leaf].Raw}}
	for i, cert := range certs {
		if i != leaf {
			pair.Certificate = append(pair.Certificate, cert.Raw)
		}
	}
	return pair, nil
}
