// Package fsync puts files and folders on disk.
package fsync

import (
	"errors"
	"os"
	"syscall"
)

// Path syncs a file or a folder.
func Path(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	err = f.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EROFS) {
		err = nil // the root of a container, say, which has nothing to sync
	}
	return errors.Join(err, f.Close())
}
