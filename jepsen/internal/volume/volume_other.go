//go:build !linux

package volume

import "errors"

// Volume cannot be made on this system.
type Volume struct{}

// Create fails.
func Create(string) (*Volume, error) { return nil, errors.New("it needs Linux") }

// Root fails.
func (*Volume) Root() (string, error) { return "", errUnmounted }

// CutPower fails.
func (*Volume) CutPower() error { return errUnmounted }

// Close does nothing.
func (*Volume) Close() error { return nil }
