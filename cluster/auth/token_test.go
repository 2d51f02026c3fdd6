package auth

import (
	"bytes"
	"crypto/x509"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestATokenFileWorksAsSaved(t *testing.T) {
	for _, file := range []string{
		"abc=", "abc=\n", "abc=\r\n", "\ufeffabc=\r\n", "\n\n  abc= \t\n\n", "abc=\u00a0\n",
		"# the cluster's\rabc= # since May\r\x1a",
		"\xff\xfea\x00b\x00c\x00=\x00\r\x00\n\x00", "\xfe\xff\x00a\x00b\x00c\x00=", "a\x00b\x00c\x00=\x00", "# caf\xe9\nabc=",
	} {
		tokens, err := parseTokens([]byte(file))
		require.NoError(t, err, "%q", file)
		require.Len(t, tokens, 1)
		require.Equal(t, keyOf("abc="), tokens[0].key, "%q", file)
		require.Equal(t, Node, tokens[0].Role)
	}
}

func TestABadTokenFileIsExplainedWithoutQuotingIt(t *testing.T) {
	for file, cause := range map[string]string{
		"":                                        "no token",
		"# SECRET":                                "no token",
		"Tokens\nSECRET role=node":                "line 1: among several tokens each needs role=",
		"\nvery SECRET phrase":                    "line 2: word 2",
		"SECRET prefix=a":                         "only the client role",
		"SECRET role=admin prefix=a":              "only the client role",
		"SECRET role=client prefix=":              "cannot be empty",
		"SECRET role=client prefixes=a":           "word 3",
		"SECRET role=client prefix=5%":            "write %25",
		"SECRET role=client prefix=caf\xe9":       "save the file as UTF-8",
		"SECRET role=SECRET":                      "client, admin or node",
		"SECRET role=client role=node":            "two roles",
		"role=client SECRET":                      "must come first",
		"\u201cSECRET\u201d":                      "printable ASCII",
		"SECRET role=client\nSECRET role=node":    "line 2: it repeats the token of line 1",
		"SECRET role=node\nb\x00 \x00r\x00o\x00l": "mixes the two",
	} {
		_, err := parseTokens([]byte(file))
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), "SECRET")
	}
}

func TestATokenFileIsEditedByName(t *testing.T) {
	ci := Identity{Name: "c i", Role: Client, Prefixes: locks.Scope{"a/b #%", "é"}}
	secret, file, err := AddToken([]byte("\ufeff# ours\r\nbare # old\r\n"), ci)
	require.NoError(t, err)
	require.Equal(t, "# ours\nbare role=node name=first # old\n"+secret+" role=client name=c%20i prefix=a/b%20%23%25 prefix=%C3%A9\n", string(file))
	tokens, err := parseTokens(file)
	require.NoError(t, err)
	require.Equal(t, ci, tokens[1].Identity)

	_, _, err = AddToken(file, ci)
	require.ErrorContains(t, err, "already has")
	_, err = RemoveToken(file, "first")
	require.ErrorContains(t, err, "add its successor first")
	_, err = RemoveToken(file, "nobody")
	require.ErrorContains(t, err, "no token named")
	file, err = RemoveToken(file, "c i")
	require.NoError(t, err)
	require.Equal(t, "# ours\nbare role=node name=first # old\n", string(file))
}

func certWith(uris ...string) *x509.Certificate {
	cert := new(x509.Certificate)
	for _, text := range uris {
		if uri, err := url.Parse(text); err == nil {
			cert.URIs = append(cert.URIs, uri)
		}
	}
	return cert
}

func TestAMisspeltNameInACertificateGrantsNothing(t *testing.T) {
	id, err := identityOf(certWith("spiffe://example.com/node"))
	require.NoError(t, err)
	require.Equal(t, Identity{Role: Client}, id)
	for _, uris := range [][]string{
		{"quorlock:prefixes:a"}, {"quorlock:prefix:"}, {"quorlock://prefix/a"}, {"quorlock:prefix:a?b"}, {"quorlock:prefix:a#b"},
		{"quorlock:client", "quorlock:node"}, {"quorlock:node", "quorlock:prefix:a"},
		{"quorlock:admin", "quorlock:prefix:a"}, {"quorlock:root"},
	} {
		_, err := identityOf(certWith(uris...))
		require.Error(t, err, uris)
	}
}

func FuzzTokenFile(f *testing.F) {
	f.Add([]byte("a role=node\nb role=client name=n prefix=p%20 # c\r\n"), "name", "prefix")
	f.Add([]byte("\xff\xfea\x00"), "", " ")
	f.Fuzz(func(t *testing.T, file []byte, name, prefix string) {
		before, err := parseTokens(file)
		if err != nil {
			return
		}
		for _, token := range before {
			require.NoError(t, token.Check())
			require.True(t, !token.bare || len(before) == 1)
		}
		id := Identity{Name: "n" + name, Role: Client, Prefixes: locks.Scope{prefix}}
		secret, file, err := AddToken(file, id)
		if err != nil {
			return
		}
		after, err := parseTokens(file)
		require.NoError(t, err)
		require.Len(t, after, len(before)+1)
		require.Equal(t, id, findToken(after, keyOf(secret).equal).Identity)
		for i, token := range before {
			require.Equal(t, []any{token.key, token.Role, token.Prefixes}, []any{after[i].key, after[i].Role, after[i].Prefixes})
		}
	})
}

func FuzzCertificateNames(f *testing.F) {
	f.Add("quorlock:client", "quorlock:prefix:a%2Fb")
	f.Fuzz(func(t *testing.T, a, b string) {
		if id, err := identityOf(certWith(a, b)); err == nil {
			again, err := identityOf(&x509.Certificate{URIs: id.URIs()})
			require.NoError(t, err)
			require.Equal(t, id, again)
		}
	})
}

func FuzzHandshake(f *testing.F) {
	f.Add(append([]byte{1}, make([]byte, 32)...))
	f.Add([]byte("\x04\x1b[2J"))
	f.Fuzz(func(t *testing.T, message []byte) {
		if proofs, err := readProofs(bytes.NewReader(message)); err == nil {
			require.Len(t, proofs, int(message[0]))
			require.LessOrEqual(t, len(proofs), maxShownTokens)
		}
		if err := readVerdict(bytes.NewReader(message)); err == nil {
			require.Zero(t, message[0])
		} else {
			require.NotContains(t, err.Error(), "\x1b")
		}
	})
}
