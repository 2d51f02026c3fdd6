package ca

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

func newFolder(t *testing.T) Folder {
	f := Folder{Dir: t.TempDir()}
	require.NoError(t, f.Init())
	return f
}

func replace(t *testing.T, f Folder, r Request) *x509.Certificate {
	t.Helper()
	r.Replace = true
	files, err := f.Issue(r)
	require.NoError(t, err)
	certs, err := load(files.CertFile, saved.Certificates)
	require.NoError(t, err)
	return certs[0]
}

func confined(prefixes ...string) Request {
	r := named("billing", auth.Client)
	r.Prefixes = prefixes
	return r
}

func TestARenewalKeepsThePrefixes(t *testing.T) {
	f := newFolder(t)
	first := replace(t, f, confined("billing.", "a b/%?#\xff"))
	require.Len(t, first.URIs, 3)
	require.Equal(t, first.URIs, replace(t, f, confined()).URIs)

	require.NoError(t, os.Remove(f.certFile("billing")))
	require.Equal(t, first.URIs, replace(t, f, confined()).URIs, "when its file has gone")
	require.NoError(t, os.WriteFile(f.certFile("billing"), []byte("half"), 0o600))
	require.Equal(t, first.URIs, replace(t, f, confined()).URIs, "when its file is damaged")

	require.Equal(t, confined("other.").URIs(), replace(t, f, confined("other.")).URIs)
	reset := confined()
	reset.Reset = true
	require.Equal(t, confined().URIs(), replace(t, f, reset).URIs)
}

func TestARenewalKeepsTheHostsAndTheLifetime(t *testing.T) {
	f, month := newFolder(t), time.Now().Add(30*24*time.Hour)
	n1 := auth.Identity{Name: "n1", Role: auth.Node}
	first := replace(t, f, Request{Identity: n1, Hosts: []string{"10.0.0.1", "*.example.com"}, Expires: month})
	second := replace(t, f, Request{Identity: n1})
	require.Equal(t, first.DNSNames, second.DNSNames)
	require.Equal(t, first.IPAddresses, second.IPAddresses)
	require.WithinDuration(t, month, second.NotAfter, time.Hour)

	moved := replace(t, f, Request{Identity: n1, Hosts: []string{"10.0.0.2"}})
	require.NoError(t, moved.VerifyHostname("10.0.0.2"))
	require.Error(t, moved.VerifyHostname("10.0.0.1"))
}

func TestARenewalDoesNotLeaveAKeyInTheClear(t *testing.T) {
	f, encrypted := newFolder(t), confined()
	encrypted.PassphraseFile = filepath.Join(t.TempDir(), "passphrase")
	require.NoError(t, os.WriteFile(encrypted.PassphraseFile, []byte("open sesame"), 0o600))
	replace(t, f, encrypted)
	_, err := f.Issue(Request{Identity: encrypted.Identity, Replace: true})
	require.ErrorContains(t, err, "give --passphrase-file")
}
