//go:build !linux

package fsync

import "os"

// Data syncs what has been written to a file whose size has not changed.
func Data(file *os.File) error { return file.Sync() }
