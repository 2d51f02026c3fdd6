package saved

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAVersion1ListIsReadAndItsSignatureChecked(t *testing.T) {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, IsCA: true, BasicConstraintsValid: true}
	ca := must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
	ecdsaWithSHA256 := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}}
	now, serial := time.Now().UTC(), big.NewInt(0x1234567890)
	signed := must(asn1.Marshal(struct {
		Algorithm pkix.AlgorithmIdentifier
		Issuer    asn1.RawValue
		Issued    time.Time
		Revoked   []pkix.RevokedCertificate
	}{ecdsaWithSHA256, asn1.RawValue{FullBytes: ca.RawSubject}, now,
		[]pkix.RevokedCertificate{{SerialNumber: serial, RevocationTime: now}}}))
	digest := sha256.Sum256(signed)
	signature := must(key.Sign(rand.Reader, digest[:], nil))
	der := must(asn1.Marshal(struct {
		Signed    asn1.RawValue
		Algorithm pkix.AlgorithmIdentifier
		Signature asn1.BitString
	}{asn1.RawValue{FullBytes: signed}, ecdsaWithSHA256, asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}}))

	list := must(RevocationLists([]byte(encode("X509 CRL", der))))[0]
	require.NoError(t, list.CheckSignatureFrom(ca))
	require.Equal(t, ca.RawSubject, list.RawIssuer)
	require.Equal(t, serial, list.RevokedCertificateEntries[0].SerialNumber)

	altered := bytes.Replace(der, serial.Bytes(), big.NewInt(0x1234567891).Bytes(), 1)
	require.Error(t, must(RevocationLists(altered))[0].CheckSignatureFrom(ca))
}
