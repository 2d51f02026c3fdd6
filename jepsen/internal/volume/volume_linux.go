package volume

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"
)

const (
	imageSize = 2 << 30 // it is sparse

	// From the kernel's ext4.h: EXT4_IOC_SHUTDOWN, and EXT4_GOING_FLAGS_NOLOGFLUSH.
	shutdownRequest = 0x8004587d
	noLogFlush      = 2

	// unmountTimeout bounds the wait for the kernel to let go of an image.
	unmountTimeout = 30 * time.Second
	// loopTries is how often another program may take a free loop device first.
	loopTries = 20
)

// Volume is a mounted image. It is for one goroutine at a time.
type Volume struct {
	image  string
	mount  *os.File // the only reference to the mount, but for files that are open in it
	device uint64   // the loop device under it
}

// Create makes an image at a path where there is no file, and mounts it.
func Create(image string) (*Volume, error) {
	file, err := os.OpenFile(image, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(file.Truncate(imageSize), file.Close()); err != nil {
		return nil, err
	}
	// Few inodes and a small journal leave little to write.
	mkfs := exec.Command("mkfs.ext4", "-q", "-N", "1024", "-J", "size=8", "-O", "^resize_inode", "--", image)
	output, err := mkfs.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("mkfs.ext4: %w %s", err, bytes.TrimSpace(output))
	}
	v := &Volume{image: image}
	if err := v.open(); err != nil {
		return nil, err
	}
	return v, nil
}

func (v *Volume) open() error {
	image, err := lockImage(v.image)
	if err != nil {
		return err
	}
	defer func() { _ = image.Close() }()
	loop, err := attachLoop(image)
	if err != nil {
		return fmt.Errorf("loop device: %w", err)
	}
	defer func() { _ = loop.Close() }()
	var stat unix.Stat_t
	if err := unix.Fstat(int(loop.Fd()), &stat); err != nil {
		return err
	}
	v.device = stat.Rdev
	v.mount, err = mountDetached(loop.Name())
	if err != nil {
		return fmt.Errorf("mount %s: %w", v.image, err)
	}
	return nil
}

// lockImage opens an image once no mount has it. A loop device keeps the open
// file, and so its lock, for as long as the device is in use.
func lockImage(path string) (*os.File, error) {
	image, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(unmountTimeout); ; time.Sleep(5 * time.Millisecond) {
		err := unix.Flock(int(image.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return image, nil
		}
		if !errors.Is(err, unix.EWOULDBLOCK) || time.Now().After(deadline) {
			return nil, errors.Join(fmt.Errorf("%s is still mounted: %w", path, err), image.Close())
		}
	}
}

// attachLoop returns a loop device that detaches itself when its last user has gone.
func attachLoop(image *os.File) (*os.File, error) {
	control, err := os.OpenFile("/dev/loop-control", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = control.Close() }()
	config := unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	for try := 1; ; try++ {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, err
		}
		loop, err := os.OpenFile(fmt.Sprintf("/dev/loop%d", number), os.O_RDWR, 0)
		if err != nil {
			return nil, err
		}
		err = unix.IoctlLoopConfigure(int(loop.Fd()), &config)
		if err == nil {
			return loop, nil
		}
		_ = loop.Close()
		if !errors.Is(err, unix.EBUSY) || try == loopTries {
			return nil, err
		}
	}
}

func mountDetached(device string) (*os.File, error) {
	fs, err := unix.Fsopen("ext4", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fs) }()
	if err := unix.FsconfigSetString(fs, "source", device); err != nil {
		return nil, err
	}
	if err := unix.FsconfigCreate(fs); err != nil {
		return nil, err
	}
	mount, err := unix.Fsmount(fs, unix.FSMOUNT_CLOEXEC, unix.MOUNT_ATTR_NODEV|unix.MOUNT_ATTR_NOSUID)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(mount), device), nil
}

// Root returns the path by which processes of this user reach the volume. It
// is good until the next CutPower or Close.
func (v *Volume) Root() (string, error) {
	if v.mount == nil {
		return "", errUnmounted
	}
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), v.mount.Fd()), nil
}

// CutPower loses all that has not been written to the image, and mounts that
// again. No process may have a file open in the volume.
func (v *Volume) CutPower() error {
	if v.mount == nil {
		return errUnmounted
	}
	if err := errors.Join(shutDown(v.mount, v.device), v.Close()); err != nil {
		return err
	}
	return v.open()
}

// shutDown would ruin any other file system. So it looks up no path, and
// refuses a mount that is not on the given device.
func shutDown(mount *os.File, device uint64) error {
	root, err := unix.Openat(int(mount.Fd()), ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(root) }()
	var stat unix.Stat_t
	if err := unix.Fstat(root, &stat); err != nil {
		return err
	}
	if stat.Dev != device {
		return errors.New("the mount is not on the volume's loop device")
	}
	return unix.IoctlSetPointerInt(root, shutdownRequest, noLogFlush)
}

// Close unmounts the volume, as the end of the process would. The image stays.
func (v *Volume) Close() error {
	mount := v.mount
	if mount == nil {
		return nil
	}
	v.mount = nil
	return mount.Close()
}
