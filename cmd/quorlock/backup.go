package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

func backupCommand() *cobra.Command {
	return administer(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save the state of a running cluster",
		Long: `Save the state of a running cluster in FILE, or on standard output if that is "-".

FILE is replaced only by a whole backup. It holds secrets: keep it as you would a token.`,
		Example: `  quorlock backup locks.backup
  quorlock backup - | gzip >locks.backup.gz`,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
		if args[0] == "-" {
			if isTerminal(os.Stdout) {
				return errors.New("a backup is binary and holds secrets; redirect standard output, or name a file")
			}
			_, err := c.Backup(ctx, out)
			return err
		}
		ctx = interruptible(ctx) // so that no partial file stays
		var size int64
		err := replaceWhole(args[0], func(to io.Writer) (err error) {
			size, err = c.Backup(ctx, to)
			return err
		})
		if err != nil {
			return cmp.Or(context.Cause(ctx), err)
		}
		fmt.Fprintf(out, "saved %d bytes in %s\n", size, args[0])
		return nil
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
	if err = errors.Join(write(temp), temp.Sync(), temp.Close()); err == nil {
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
