// Package access gives the files that restore and recover write the owner and
// permissions of their data folder. Those commands are often run by root, or by
// an operator in the folder's group, and the node must be able to open the files.
package access

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
)

// Folder is who may use a data folder.
type Folder struct {
	uid, gid int
	shared   fs.FileMode // the permissions of its group and of others
	isNew    bool
}

// nodeFiles matches what a node keeps in its folder. Whatever else is there is left as it is.
var nodeFiles = regexp.MustCompile(`^(\.|FORMAT(\.new)?|raft\.(db|journal)|snapshots(/.*)?)$`)

// Of returns who may use dir. If dir does not exist, its nearest parent that does
// decides, and top is the highest folder that would be created. Otherwise top is dir.
func Of(dir string) (a Folder, top string, err error) {
	info, err := os.Stat(dir)
	exists := err == nil
	top, dir = dir, filepath.Clean(dir)
	for errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) {
		top, dir = dir, filepath.Dir(dir)
		info, err = os.Stat(dir)
	}
	if err != nil {
		return a, top, err
	}
	owner, mode := info.Sys().(*syscall.Stat_t), info.Mode()
	a = Folder{uid: int(owner.Uid), gid: int(owner.Gid), isNew: !exists}
	if !exists && mode&fs.ModeSticky != 0 { // such as /tmp, whose users keep their files to themselves
		return Folder{uid: os.Geteuid(), gid: os.Getegid()}, top, nil
	}
	// The files hold secrets. Many folders are readable by all by default, so others
	// get access only if they may write: then the node may be running as one of them.
	if exists || mode&0o020 != 0 {
		a.shared |= mode & 0o070
	}
	if mode&0o002 != 0 {
		a.shared |= mode & 0o007
	}
	return a, top, nil
}

// Apply opens this user's files in a folder to those who may use the folder.
func (a Folder) Apply(dir string) error {
	root, err := os.OpenRoot(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	err = fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		switch ours := a.isNew || nodeFiles.MatchString(path); {
		case err != nil:
			return err
		case !ours && entry.IsDir():
			return fs.SkipDir
		case !ours:
			return nil
		}
		info, err := entry.Info()
		if err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() || entry.Type()&fs.ModeSymlink != 0 {
			return err
		}
		return a.applyTo(root, path, info.Mode())
	})
	if err != nil {
		return fmt.Errorf("cannot open %s to the folder's users: %w", dir, err)
	}
	return nil
}

func (a Folder) applyTo(root *os.Root, path string, mode fs.FileMode) error {
	uid, shared := a.uid, a.shared
	if os.Geteuid() != 0 {
		uid = -1 // only root can give a file away
	}
	if err := root.Lchown(path, uid, a.gid); errors.Is(err, fs.ErrPermission) {
		shared = shared&0o007 | shared&0o007<<3 // the file stays in another group, which counts as others
	} else if err != nil {
		return err
	}
	if !mode.IsDir() {
		shared &^= 0o011
	}
	if mode&shared == shared {
		return nil
	}
	return root.Chmod(path, mode|shared)
}
