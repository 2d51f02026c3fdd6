package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

func backupCommand() *cobra.Command {
	return administer(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save the state of a running cluster",
		Long: `Save the state of a running cluster in FILE, or on standard output if that is "-".

FILE is replaced only by a whole backup. It holds secrets: keep it as you would a token.`,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
		ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM) // so that no partial file stays
		defer stop()
		if args[0] == "-" {
			_, err := c.Backup(ctx, out)
			return err
		}
		var size int64
		err := replaceWhole(args[0], func(to io.Writer) (err error) {
			size, err = c.Backup(ctx, to)
			return err
		})
		if err == nil {
			fmt.Fprintf(out, "saved %d bytes in %s\n", size, args[0])
		}
		return err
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
