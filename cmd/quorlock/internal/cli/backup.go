package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
)

func backupCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save the state of a running cluster",
		Long: `Save the state of a running cluster in FILE, or on standard output if that is "-".

FILE is replaced only by a whole backup. It holds secrets: keep it as you would a token.`,
		Example: `  quorlock backup locks.backup
  set -o pipefail; quorlock backup - | gzip >locks.backup.gz`,
		Annotations: takesFile,
	}, 1, 1, func(c *call) error {
		path := c.args[0]
		if path == "-" {
			if output.IsTerminal(os.Stdout) {
				return errors.New("a backup is binary and holds secrets; redirect standard output, or name a file")
			}
			_, err := c.client.Backup(c.ctx, c.out)
			return err
		}
		var size int64
		err := replaceWhole(path, func(to io.Writer) (err error) {
			size, err = c.client.Backup(c.ctx, to)
			return err
		})
		if err != nil {
			return err
		}
		return answer(c, struct {
			Bytes int64 `json:"bytes"`
		}{size}, fmt.Sprintf("saved %d bytes in %s", size, path))
	})
}

// replaceWhole puts a file that only its owner can read in path's place, once
// all of it is on disk.
func replaceWhole(path string, write func(io.Writer) error) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf(`%s is not a regular file; name one, or "-" for standard output`, path)
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	err = errors.Join(write(temp), temp.Sync(), temp.Close())
	if err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every system can
		_ = dir.Close()
	}
	return nil
}
