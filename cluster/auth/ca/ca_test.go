package ca

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/youmark/pkcs8"

	"github.com/quorlock/quorlock/cluster/auth"
)

func named(name string, role auth.Role) Request {
	return Request{Identity: auth.Identity{Name: name, Role: role}}
}

func TestNothingIsOverwrittenUnasked(t *testing.T) {
	f := Folder{Dir: filepath.Join(t.TempDir(), "new")}
	_, err := f.Issue(named("n1", auth.Node))
	require.ErrorContains(t, err, "quorlock certs init")
	require.NoError(t, f.Init())
	require.ErrorContains(t, f.Init(), "has an authority")
	files, err := f.Issue(named("n1", auth.Node))
	require.NoError(t, err)
	for _, key := range []string{files.KeyFile, f.keyFile(caName)} {
		info, err := os.Stat(key)
		require.NoError(t, err)
		require.Equal(t, os.FileMode(0o600), info.Mode().Perm())
	}

	n2 := auth.Identity{Name: "n2", Role: auth.Node}
	for cause, request := range map[string]Request{
		"--replace":        named("n1", auth.Client),
		`"CA" would clash`: named("CA", auth.Client),
		`-key" would`:      named("n1-key", auth.Client),
		"must be 1 to 63":  named("../n1", auth.Client),
		"with no port":     {Identity: n2, Hosts: []string{"n2:21616"}},
		"would outlive":    {Identity: n2, Expires: time.Now().Add(2 * caLife)},
		"only a node's":    {Identity: auth.Identity{Name: "c", Role: auth.Client}, Hosts: []string{"n1"}},
	} {
		_, err := f.Issue(request)
		require.ErrorContains(t, err, cause)
	}
}

func TestRevokingANameCoversItsRenewals(t *testing.T) {
	f := Folder{Dir: t.TempDir()}
	require.NoError(t, f.Init())
	request := named("n1", auth.Node)
	request.Replace = true
	for range 2 {
		_, err := f.Issue(request)
		require.NoError(t, err)
	}
	require.NoError(t, os.Remove(f.certFile("n1")))
	for _, want := range []int{2, 0} {
		added, err := f.Revoke("n1")
		require.NoError(t, err)
		require.Equal(t, want, added)
	}
	_, err := f.Revoke("n2")
	require.ErrorContains(t, err, "no certificate named")

	successor, err := f.Issue(request)
	require.NoError(t, err)
	_, err = auth.NewNode(successor)
	require.NoError(t, err)
}

func TestKeysCanHavePassphrases(t *testing.T) {
	defer func(opts pkcs8.KDFOpts) { keyEncryption.KDFOpts = opts }(keyEncryption.KDFOpts)
	keyEncryption.KDFOpts = pkcs8.DefaultOpts.KDFOpts // quicker
	f := Folder{Dir: t.TempDir(), PassphraseFile: filepath.Join(t.TempDir(), "passphrase")}
	require.NoError(t, os.WriteFile(f.PassphraseFile, []byte("open sesame\n"), 0o600))
	require.NoError(t, f.Init())
	request := named("n1", auth.Node)
	request.PassphraseFile = f.PassphraseFile
	_, err := Folder{Dir: f.Dir}.Issue(request)
	require.ErrorContains(t, err, "no passphrase file")

	files, err := f.Issue(request)
	require.NoError(t, err)
	_, err = auth.NewNode(files)
	require.NoError(t, err)
	files.PassphraseFile = files.CAFile
	_, err = auth.NewNode(files)
	require.ErrorContains(t, err, "wrong passphrase")
}
