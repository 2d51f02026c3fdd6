//go:build !linux

package rig

import (
	"os"
	"syscall"
)

// [Start] refuses other systems before any of these is called.

func attributes() *syscall.SysProcAttr { return nil }
func freeze(*os.Process)               {}
func resume(*os.Process) bool          { return false }
