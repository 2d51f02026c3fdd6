package supervise

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
)

// defaultPath is searched when there is no PATH, as after "env -i".
var defaultPath = []string{"/usr/local/bin", "/usr/bin", "/bin"}

// FindProgram looks for a command as a shell would.
func FindProgram(name string) (string, error) {
	if os.Getenv("PATH") == "" && !strings.Contains(name, "/") {
		for _, dir := range defaultPath {
			if path, err := exec.LookPath(dir + "/" + name); err == nil {
				return path, nil
			}
		}
	}
	path, err := exec.LookPath(name)
	if err == nil || errors.Is(err, exec.ErrDot) { // the user's PATH says so
		return path, nil
	}
	return "", cannotStart(name, errors.Unwrap(err))
}

func cannotStart(name string, err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exit.With(exit.NoCommand, fmt.Errorf("%s: command not found", name))
	}
	return exit.With(exit.CannotRun, fmt.Errorf("%s: %w", name, err))
}
