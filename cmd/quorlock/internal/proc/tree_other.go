//go:build !linux

package proc

import "syscall"

func AdoptOrphans() {}

func SignalOnParentDeath(*syscall.SysProcAttr, syscall.Signal) {}

func (Tree) escapedGroups() []int { return nil }
