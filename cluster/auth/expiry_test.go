package auth_test

import (
	"crypto/rand"
	"crypto/x509"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
)

// lasting returns the certificate again, with another life.
func (s *signed) lasting(t *testing.T, life time.Duration, by *signed) (pem string, expiry time.Time) {
	template := *s.cert
	template.NotAfter = time.Now().Add(life).UTC().Truncate(time.Second)
	der, err := x509.CreateCertificate(rand.Reader, &template, by.cert, s.key.Public(), by.key)
	require.NoError(t, err)
	return encode("CERTIFICATE", der), template.NotAfter
}

func TestExpiryCountsOnlyTheAuthoritiesInUse(t *testing.T) {
	root, unrelated := sign(t, "root", nil, true), sign(t, "unrelated", nil, true)
	middle := sign(t, "middle", root, true)
	leaf := sign(t, "leaf", middle, false)
	renewedRoot, rootExpiry := root.lasting(t, 48*time.Hour, root)
	authorities := write(t, unrelated.certPEM+root.certPEM+renewedRoot)
	expiry := func(middlePEM string) time.Time {
		own, authority := client(t,
			auth.Config{CAFile: authorities, CertFile: write(t, leaf.certPEM+middlePEM+leaf.keyPEM)}).Expiry()
		require.Equal(t, leaf.cert.NotAfter, own)
		return authority
	}
	shorter, middleExpiry := middle.lasting(t, 24*time.Hour, root)
	require.Equal(t, middleExpiry, expiry(shorter))
	longer, _ := middle.lasting(t, 72*time.Hour, root)
	require.Equal(t, rootExpiry, expiry(longer))

	own, authority := node(t, auth.Config{Token: "a-token-0123456789abcdef"}).Expiry()
	require.Zero(t, own, "a node that has only tokens shows a certificate that nobody checks")
	require.Zero(t, authority)
}
