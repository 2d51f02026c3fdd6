// Package volume is a disk whose power can be cut: an ext4 image on a loop
// device, shut down with no flush. It needs Linux, root and mkfs.ext4.
//
// The mount is never attached to a folder. It is alone in a mount namespace
// that the kernel makes for it, and is reached through a file descriptor. So no
// other program sees it, and it goes away with its loop device when the process
// ends, however that happens.
package volume

import (
	"errors"
	"os"
	"path/filepath"
)

var errUnmounted = errors.New("the volume is not mounted")

// Available returns nil if volumes work here, and otherwise why not.
func Available() error {
	if os.Geteuid() != 0 {
		return errors.New("it needs root")
	}
	dir, err := os.MkdirTemp("", "quorlock-volume-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	v, err := Create(filepath.Join(dir, "image"))
	if err != nil {
		return err
	}
	return errors.Join(v.CutPower(), v.Close())
}
