package ca

import (
	"crypto"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/youmark/pkcs8"

	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

const keySuffix = "-key"

func (f Folder) certFile(name string) string { return filepath.Join(f.Dir, name+".pem") }
func (f Folder) keyFile(name string) string  { return f.certFile(name + keySuffix) }

func absent(paths ...string) error {
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists", path)
		}
	}
	return nil
}

func load[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return parsed, err
	}
	if parsed, err = parse(data); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return parsed, err
}

func loadPassphrase(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	return load(path, saved.Passphrase)
}

var keyEncryption = &pkcs8.Opts{
	Cipher:  pkcs8.AES256CBC,
	KDFOpts: pkcs8.PBKDF2Opts{SaltSize: 16, IterationCount: 600_000, HMACHash: crypto.SHA256},
}

func (f Folder) writePair(name string, cert []byte, key crypto.Signer, passphraseFile string) error {
	passphrase, err := loadPassphrase(passphraseFile)
	if err != nil {
		return err
	}
	der, err := pkcs8.MarshalPrivateKey(key, passphrase, keyEncryption)
	if err != nil {
		return err
	}
	kind := "PRIVATE KEY"
	if passphrase != nil {
		kind = "ENCRYPTED PRIVATE KEY"
	}
	if err := writePEM(f.keyFile(name), os.O_TRUNC, 0o600, kind, der); err != nil {
		return err
	}
	return writePEM(f.certFile(name), os.O_TRUNC, 0o644, "CERTIFICATE", cert)
}

// writePEM writes in place, so that a file keeps its owner and a container
// that has it mounted sees the change. A node ignores a half-written one.
func writePEM(path string, flag int, perm os.FileMode, kind string, der []byte) error {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flag, perm)
	if err != nil {
		return err
	}
	_, err = out.Write(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	return errors.Join(err, out.Sync(), out.Close())
}
