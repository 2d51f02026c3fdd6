//go:build !linux

package main

import "syscall"

func adoptOrphans() {}

func signalOnParentDeath(*syscall.SysProcAttr, syscall.Signal) {}

func (processTree) strays() []int { return nil }
