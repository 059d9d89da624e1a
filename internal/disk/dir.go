package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// ErrLocked means that another process has the folder.
var ErrLocked = errors.New("in use by another process")

// A Dir is a real Folder, locked against other processes until it is closed.
//
// It reaches its files through the folder's descriptor. If the folder is moved or
// removed, it never touches those of another that has taken its path. os.Root does
// the same, but refuses a file that is a symbolic link to another disk.
type Dir struct {
	path     string
	absolute string // the path, whatever the working directory becomes
	handle   *os.File
}

// Lock opens a folder. The lock is on the folder itself and dies with the
// process, so there is no lock file to go stale.
func Lock(path string) (*Dir, error) { return lock(path, syscall.LOCK_EX) }

// LockToRead is Lock, but lets other readers in.
func LockToRead(path string) (*Dir, error) { return lock(path, syscall.LOCK_SH) }

func lock(path string, kind int) (*Dir, error) {
	absolute := path
	if !filepath.IsAbs(path) {
		// filepath.Abs would resolve ".." by the text, which is wrong after a symbolic link.
		working, err := syscall.Getwd()
		if err != nil {
			return nil, fmt.Errorf("find the working directory: %w", err)
		}
		absolute = working + "/" + path
	}
	handle, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(handle.Fd()), kind|syscall.LOCK_NB); err != nil {
		if errors.Is(err, syscall.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, errors.Join(fmt.Errorf("lock: %w", err), handle.Close())
	}
	return &Dir{path, absolute, handle}, nil
}

// Path returns the path that a file in the folder had when that was locked.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// call makes a system call on the folder's descriptor, for the named file.
func (d *Dir) call(op, name string, f func(folder int) error) error {
	for {
		switch err := f(int(d.handle.Fd())); {
		case err == nil:
			return nil
		case !errors.Is(err, syscall.EINTR):
			return &fs.PathError{Op: op, Path: d.Path(name), Err: err}
		}
	}
}

// OpenFile is os.OpenFile for a file in the folder.
func (d *Dir) OpenFile(name string, flags int, mode fs.FileMode) (*os.File, error) {
	var fd int
	err := d.call("open", name, func(folder int) (err error) {
		fd, err = unix.Openat(folder, name, flags|unix.O_CLOEXEC, uint32(mode.Perm()))
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), d.Path(name)), nil
}

// Open implements Folder.
func (d *Dir) Open(name string) (File, error) { return d.open(name, os.O_RDWR) }

// OpenToRead is Open for a file that will not be changed.
func (d *Dir) OpenToRead(name string) (File, error) { return d.open(name, os.O_RDONLY) }

// Create implements Folder.
func (d *Dir) Create(name string) (File, error) {
	return d.open(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (d *Dir) open(name string, flags int) (File, error) {
	f, err := d.OpenFile(name, flags, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

// Has implements Folder.
func (d *Dir) Has(name string) (bool, error) {
	err := d.call("stat", name, func(folder int) error {
		return unix.Fstatat(folder, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW)
	})
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// Rename implements Folder.
func (d *Dir) Rename(from, to string) error {
	return d.call("rename", from, func(folder int) error { return unix.Renameat(folder, from, folder, to) })
}

// Link gives a file a second name.
func (d *Dir) Link(from, to string) error {
	return d.call("link", to, func(folder int) error { return unix.Linkat(folder, from, folder, to, 0) })
}

// Remove implements Folder.
func (d *Dir) Remove(name string) error {
	return d.call("remove", name, func(folder int) error { return unix.Unlinkat(folder, name, 0) })
}

// Sync implements Folder.
func (d *Dir) Sync() error { return d.handle.Sync() }

// Close releases the lock.
func (d *Dir) Close() error { return d.handle.Close() }

// InPlace fails unless the folder's path still leads to the folder, and a name in
// it to a file that the Dir opened.
func (d *Dir) InPlace(name string, file File) error {
	if err := leadsTo(d.absolute, d.handle); err != nil {
		return fmt.Errorf("the folder %w", err)
	}
	if err := leadsTo(d.absolute+"/"+name, file.(osFile).File); err != nil {
		return fmt.Errorf("%s %w", name, err)
	}
	return nil
}

var (
	errGone     = errors.New("was removed or moved")
	errReplaced = errors.New("was replaced")
)

func leadsTo(path string, file *os.File) error {
	open, err := file.Stat()
	if err != nil {
		return fmt.Errorf("cannot be examined: %w", err)
	}
	switch found, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR):
		return errGone
	case err == nil && !os.SameFile(found, open):
		return errReplaced
	}
	return nil // another error, such as a lost permission on a parent, is no sign of a change
}
