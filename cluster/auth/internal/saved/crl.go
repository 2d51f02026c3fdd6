package saved

import (
	"crypto/x509"
	"encoding/asn1"
	"slices"
)

// RevocationLists reads one list or more, in PEM or DER.
func RevocationLists(data []byte) ([]*x509.RevocationList, error) {
	return parseAll(data, "X509 CRL", parseRevocationList)
}

// parseRevocationList takes version 1 too, which OpenSSL writes unless it has a
// crlnumber file, and package x509 refuses. Such a list is one of version 2
// that lacks its first field, the version.
func parseRevocationList(der []byte) (*x509.RevocationList, error) {
	var parts struct{ Signed, Algorithm, Signature asn1.RawValue }
	version2 := []byte{asn1.TagInteger, 1, 1}
	_, err := asn1.Unmarshal(der, &parts)
	if err != nil || len(parts.Signed.Bytes) == 0 || parts.Signed.Bytes[0] == asn1.TagInteger {
		return x509.ParseRevocationList(der)
	}
	signed := parts.Signed.FullBytes
	parts.Signed.FullBytes, parts.Signed.Bytes = nil, slices.Concat(version2, parts.Signed.Bytes)
	upgraded, err := asn1.Marshal(parts)
	if err != nil {
		return nil, err
	}
	list, err := x509.ParseRevocationList(upgraded)
	if err != nil {
		return nil, err
	}
	list.Raw, list.RawTBSRevocationList = der, signed // the signature is over these bytes
	return list, nil
}
