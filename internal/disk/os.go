package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// ErrLocked means that another process has the folder.
var ErrLocked = errors.New("in use by another process")

// A Dir is a real Folder, locked against other processes until it is closed.
type Dir struct {
	path   string
	handle *os.File
}

// MakeDir creates a folder and its parents if they are missing, durably.
func MakeDir(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(path))
	if parent != path {
		if err := MakeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncDir(parent)
}

// SyncDir makes the changes of names in a folder durable.
func SyncDir(path string) error {
	handle, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}

// Lock opens a folder. The lock is on the folder itself and dies with the
// process, so there is no lock file to go stale.
func Lock(path string) (*Dir, error) { return lock(path, syscall.LOCK_EX) }

// LockToRead is Lock, but lets other readers in.
func LockToRead(path string) (*Dir, error) { return lock(path, syscall.LOCK_SH) }

func lock(path string, kind int) (*Dir, error) {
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
	return &Dir{path, handle}, nil
}

// Path returns the path of a file in the folder.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Open implements Folder.
func (d *Dir) Open(name string) (File, error) { return d.open(name, os.O_RDWR) }

// OpenToRead is Open for a file that will not be changed.
func (d *Dir) OpenToRead(name string) (File, error) { return d.open(name, os.O_RDONLY) }

// Create implements Folder.
func (d *Dir) Create(name string) (File, error) {
	return d.open(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (d *Dir) open(name string, flags int) (File, error) {
	f, err := os.OpenFile(d.Path(name), flags, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

// Rename implements Folder.
func (d *Dir) Rename(from, to string) error { return os.Rename(d.Path(from), d.Path(to)) }

// Remove implements Folder.
func (d *Dir) Remove(name string) error { return os.Remove(d.Path(name)) }

// Sync implements Folder.
func (d *Dir) Sync() error { return d.handle.Sync() }

// Close releases the lock.
func (d *Dir) Close() error { return d.handle.Close() }

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
