package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/child"
)

// errNoCrash means that a node did not come to the write at which it was to crash.
var errNoCrash = errors.New("it did not write that often")

// dataDir needs n.starting to be held, because a volume's path changes when its power is cut.
func (n *Node) dataDir() (string, error) {
	if n.volume == nil {
		return filepath.Join(n.rig.dataDir(), n.Name), nil
	}
	root, err := n.volume.Root()
	return filepath.Join(root, n.Name), err
}

// Wipe kills the node and deletes its data folder.
func (n *Node) Wipe() error {
	n.starting.Lock()
	defer n.starting.Unlock()
	n.Kill()
	dir, err := n.dataDir()
	if err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

// CutPower kills the node, and loses what it had not synced. It reports false if the node has no volume.
func (n *Node) CutPower() (cut bool, err error) {
	n.starting.Lock()
	defer n.starting.Unlock()
	if n.volume == nil {
		return false, nil
	}
	n.Kill()
	return true, n.volume.CutPower()
}

// closeVolume is for a node that will never start again.
func (n *Node) closeVolume() error {
	n.starting.Lock()
	defer n.starting.Unlock()
	if n.volume == nil {
		return nil
	}
	err := n.volume.Close()
	n.volume = nil
	return err
}

// SetDisk changes what becomes of the node's writes, and returns how many met the state before.
func (n *Node) SetDisk(ctx context.Context, state child.Disk) (writes int, err error) {
	return ask(ctx, n.life.Load(), processTimeout, child.SetDisk, state)
}

// FillDisk makes the node's writes fail, and returns nil once it has stopped for that reason.
func (n *Node) FillDisk(ctx context.Context, timeout time.Duration) error {
	life := n.life.Load()
	if !life.running() {
		return errDown
	}
	// It may stop before it has answered, so only its exit status counts.
	_, _ = ask(ctx, life, processTimeout, child.SetDisk, child.Full)
	if life.awaitExit(ctx, timeout) {
		return life.exitedWith(child.ExitDiskFull)
	}
	_, err := ask(ctx, life, processTimeout, child.SetDisk, child.Healthy)
	return errors.Join(errors.New("it had nothing to write"), err)
}

// CrashAtWrite has the node die before one of its next writes, counted from 1, and returns nil once it has.
func (n *Node) CrashAtWrite(ctx context.Context, write int, timeout time.Duration) error {
	life := n.life.Load()
	if !life.running() {
		return errDown
	}
	_, _ = ask(ctx, life, processTimeout, child.CrashAtWrite, write) // as in FillDisk
	return life.awaitCrash(ctx, timeout)
}

// StartAndCrash is CrashAtWrite for a node that is down, and counts the writes of its start too.
func (n *Node) StartAndCrash(ctx context.Context, write int, timeout time.Duration) error {
	life, err := n.start(ctx, write)
	switch {
	case life == nil && err == nil:
		return errors.New("it was running already")
	case life == nil:
		return err
	case err != nil && life.exitedWith(child.ExitCrashed) != nil:
		return err
	}
	return life.awaitCrash(ctx, timeout)
}

// awaitCrash leaves the process dead, or sure not to crash.
func (p *process) awaitCrash(ctx context.Context, timeout time.Duration) error {
	if !p.awaitExit(ctx, timeout) {
		if _, err := ask(ctx, p, processTimeout, child.CrashAtWrite, 0); err == nil {
			return errNoCrash
		}
	}
	if !p.awaitExit(ctx, processTimeout) {
		return errors.New("it neither answers nor ends")
	}
	return p.exitedWith(child.ExitCrashed)
}

func (p *process) awaitExit(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-p.exited:
	case <-time.After(timeout):
	case <-ctx.Done():
	}
	return !p.running()
}

// exitedWith is for a process that has ended.
func (p *process) exitedWith(status int) error {
	if p.cmd.ProcessState.ExitCode() != status {
		return fmt.Errorf("it ended for another reason (%v)", p.cmd.ProcessState)
	}
	return nil
}
