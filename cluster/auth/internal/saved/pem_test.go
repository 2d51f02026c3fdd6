package saved

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"github.com/youmark/pkcs8"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func encode(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func wide(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

var (
	key       = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	certDER   = must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key))
	certPEM   = encode("CERTIFICATE", certDER)
	keyPEM    = encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	sealedDER = must(pkcs8.MarshalPrivateKey(key, []byte("pass wörd "), nil))
)

func TestPEMWorksAsSaved(t *testing.T) {
	two := certPEM + certPEM
	for name, file := range map[string]string{
		"plain":                 two,
		"CRLF":                  strings.ReplaceAll(two, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(two, "\n", "\r"),
		"a BOM on each":         "\ufeff" + certPEM + "\ufeff" + certPEM,
		"PowerShell":            wide("\ufeff"+strings.ReplaceAll(two, "\n", "\r\n"), binary.LittleEndian),
		"UTF-16 big-endian":     wide("\ufeff"+two, binary.BigEndian),
		"UTF-16 with no mark":   wide(two, binary.LittleEndian),
		"blank lines":           "\n" + strings.ReplaceAll(two, "\n", "\n\n"),
		"indented, with spaces": "  " + strings.ReplaceAll(two, "\n", " \n  "),
		"run together":          strings.TrimSpace(certPEM) + certPEM,
		"out of JSON":           strings.ReplaceAll(two, "\n", `\n`),
		"text and a key":        "Bag Attributes\nsubject=caf\xe9\n" + certPEM + "# the key\n" + keyPEM + certPEM + "Regards",
	} {
		certs, err := Certificates([]byte(file))
		require.NoError(t, err, name)
		require.Len(t, certs, 2, name)
		require.Equal(t, certDER, certs[1].Raw, name)
	}
	require.Equal(t, certDER, must(Certificates(certDER))[0].Raw)
}

func TestADamagedBlockIsNotPassedOver(t *testing.T) {
	for _, c := range []struct{ file, cause string }{
		{"", "no -----BEGIN CERTIFICATE----- line"},
		{keyPEM, "only PRIVATE KEY"},
		{certPEM + certPEM[:100], "block 2 (CERTIFICATE) is cut short"},
		{certPEM[:100] + certPEM, "block 1 (CERTIFICATE) is cut short"},
		{certPEM + certPEM[1:], "BEGIN line is missing"},
		{certPEM + encode("CERTIFICATE", certDER[:50]), "CERTIFICATE 2"},
		{certPEM + wide(certPEM, binary.LittleEndian), "mixes the two"},
		{wide(certPEM, binary.LittleEndian) + certPEM + " ", "mixes the two"},
		{wide(certPEM, binary.LittleEndian) + certPEM, "mixes the two"},
	} {
		_, err := Certificates([]byte(c.file))
		require.ErrorContains(t, err, c.cause)
	}
}

func TestKeysOfEveryForm(t *testing.T) {
	passphrase := must(Passphrase([]byte(wide("\ufeffpass wörd \r\n", binary.LittleEndian))))
	old := must(rsa.GenerateKey(rand.Reader, 1024))
	sealed := encode("ENCRYPTED PRIVATE KEY", sealedDER)
	for file, want := range map[string]crypto.Signer{
		keyPEM: key, sealed: key,
		encode("EC PARAMETERS", []byte{6, 0}) + encode("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key))): key,
		encode("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(old)):                                           old,
	} {
		require.Equal(t, want.Public(), must(Key([]byte(file), passphrase)).Public())
	}

	legacy := string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY",
		Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}}))
	for _, c := range []struct{ file, passphrase, cause string }{
		{sealed, "", "no passphrase file"},
		{sealed, "guess", "wrong passphrase"},
		{legacy, "guess", "openssl pkcs8 -topk8"},
		{encode("OPENSSH PRIVATE KEY", nil), "", "cannot use a key of type OPENSSH"},
	} {
		_, err := Key([]byte(c.file), []byte(c.passphrase))
		require.ErrorContains(t, err, c.cause)
	}
}

func FuzzPEM(f *testing.F) {
	for _, seed := range []string{certPEM + keyPEM, wide(certPEM, binary.BigEndian), string(certDER),
		encode("ENCRYPTED PRIVATE KEY", sealedDER)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		certs, certErr := Certificates(file)
		require.Equal(t, certErr == nil, len(certs) > 0)
		lists, err := RevocationLists(file)
		require.Equal(t, err == nil, len(lists) > 0)
		// With no passphrase, because a file sets the cost of its own decryption.
		if key, err := Key(file, nil); err == nil && certErr == nil {
			_, _ = Pair(certs, key)
		}
	})
}

func FuzzText(f *testing.F) {
	f.Add("token role=client prefix=é\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		want, err := Text([]byte("# " + text))
		if err != nil || !utf8.ValidString(text) {
			return
		}
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			got, err := Text([]byte(wide("\ufeff# "+text, order)))
			if !strings.ContainsFunc(text, func(r rune) bool { return r > 0xff }) { // wider ones can look like narrow text
				require.NoError(t, err)
			}
			require.True(t, err != nil || got == want)
		}
	})
}
