package disk

import (
	"errors"
	"os"
	"syscall"
)

// Sync leaves out the modification time, which would cost a journal commit for
// every write. Other systems use os.File.Sync, which on macOS flushes the drive.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
}

// Reserve writes nothing, where the file system allows that.
func (f osFile) Reserve(from, to int64) error {
	for {
		switch err := syscall.Fallocate(int(f.Fd()), 0, from, to-from); {
		case err == nil:
			return nil
		case errors.Is(err, errors.ErrUnsupported):
			return Zero(f, from, to)
		case !errors.Is(err, syscall.EINTR):
			return &os.PathError{Op: "fallocate", Path: f.Name(), Err: err}
		}
	}
}
