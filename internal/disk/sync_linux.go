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
