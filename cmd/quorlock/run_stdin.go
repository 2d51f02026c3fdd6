package main

// A credential may be on run's standard input. It is the keeper that reads it,
// whose own standard input carries orders, so it gets run's under another number.

import (
	"fmt"
	"os"
	"slices"
	"syscall"
)

const keeperStdinVariable = "QUORLOCK_KEEPER_STDIN"

// credentialsOnStdin returns the credentials' paths that mean standard input.
func (f *connectFlags) credentialsOnStdin() []*string {
	a := &f.auth
	paths := []*string{&a.TokenFile, &a.CAFile, &a.CRLFile, &a.CertFile, &a.KeyFile, &a.PassphraseFile}
	return slices.DeleteFunc(paths, func(path *string) bool {
		return !slices.Contains([]string{"/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"}, *path)
	})
}

// lendStdin returns the keeper's environment, and what to call once it has started.
func (f *connectFlags) lendStdin() (env []string, done func(), err error) {
	if len(f.credentialsOnStdin()) == 0 {
		return os.Environ(), func() {}, nil
	}
	fd, err := syscall.Dup(0) // which, unlike Go's own descriptors, a child inherits
	if err != nil {
		return nil, nil, fmt.Errorf("standard input: %w", err)
	}
	return append(os.Environ(), fmt.Sprintf("%s=/dev/fd/%d", keeperStdinVariable, fd)), func() { _ = syscall.Close(fd) }, nil
}

// borrowStdin is the keeper's side of lendStdin.
func (f *connectFlags) borrowStdin() {
	for _, path := range f.credentialsOnStdin() {
		*path = os.Getenv(keeperStdinVariable)
	}
}
