package auth_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"math/big"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
)

// signed is a certificate from somebody else's PKI, which has intermediates.
type signed struct {
	cert            *x509.Certificate
	key             ed25519.PrivateKey
	certPEM, keyPEM string
}

func encode(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func sign(t *testing.T, name string, by *signed, authority bool) *signed {
	public, key, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	s := &signed{key: key, cert: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IsCA: authority, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}}
	if by == nil {
		by = s
	}
	der, err := x509.CreateCertificate(rand.Reader, s.cert, by.cert, public, by.key)
	require.NoError(t, err)
	s.cert, err = x509.ParseCertificate(der)
	require.NoError(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	s.certPEM, s.keyPEM = encode("CERTIFICATE", der), encode("PRIVATE KEY", keyDER)
	return s
}

func TestABundleAChainAndARevokedIntermediate(t *testing.T) {
	root := sign(t, "root", nil, true)
	middle := sign(t, "middle", root, true)
	leaf := sign(t, "leaf", middle, false)
	cfg := issue(t, newCA(t), "n1", auth.Node)
	cfg.CAFile = write(t, root.certPEM+read(t, cfg.CAFile))
	holder := func(file string) *auth.Guard {
		return client(t, auth.Config{CAFile: cfg.CAFile, CertFile: write(t, file)})
	}

	backwards := holder(middle.certPEM + leaf.keyPEM + leaf.certPEM)
	require.Equal(t, auth.Identity{Name: "leaf", Role: auth.Client}, meet(t, backwards, node(t, cfg), clientPort).admitted(t).who)
	meet(t, holder(leaf.certPEM+leaf.keyPEM), node(t, cfg), clientPort).refused(t, "an intermediate is missing")

	list, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		// Out of date, and still obeyed.
		Number: big.NewInt(1), ThisUpdate: time.Now().Add(-2 * time.Hour), NextUpdate: time.Now().Add(-time.Hour),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: middle.cert.SerialNumber, RevocationTime: time.Now()}},
	}, root.cert, root.key)
	require.NoError(t, err)
	cfg.CRLFile = write(t, string(list)) // as DER
	meet(t, backwards, node(t, cfg), clientPort).refused(t, `comes from "middle", which has been revoked`)
}
