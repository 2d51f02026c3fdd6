package supervise

// A credential may be on the supervisor's standard input, but the keeper must read
// it. The keeper's own standard input carries orders, so it inherits a duplicate.

import (
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/quorlock/quorlock/cluster/auth"
)

const keeperStdinVariable = "QUORLOCK_KEEPER_STDIN"

// credentialsOnStdin returns the credentials' paths that mean standard input.
func credentialsOnStdin(a *auth.Config) []*string {
	paths := []*string{&a.TokenFile, &a.CAFile, &a.CRLFile, &a.CertFile, &a.KeyFile, &a.PassphraseFile}
	return slices.DeleteFunc(paths, func(path *string) bool {
		return !slices.Contains([]string{"/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"}, *path)
	})
}

// lendStdin returns the keeper's environment, and what to call once it has started.
func lendStdin(a auth.Config) (env []string, done func(), err error) {
	if len(credentialsOnStdin(&a)) == 0 {
		return os.Environ(), func() {}, nil
	}
	fd, err := syscall.Dup(0) // which, unlike Go's own descriptors, a child inherits
	if err != nil {
		return nil, nil, fmt.Errorf("standard input: %w", err)
	}
	env = append(os.Environ(), fmt.Sprintf("%s=/dev/fd/%d", keeperStdinVariable, fd))
	return env, func() { _ = syscall.Close(fd) }, nil
}

// borrowStdin is the keeper's side of lendStdin.
func borrowStdin(a *auth.Config) {
	for _, path := range credentialsOnStdin(a) {
		*path = os.Getenv(keeperStdinVariable)
	}
}
