// Package disk puts files behind an interface, so that tests can cut the power.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"syscall"
)

// A File is read and written in place.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Sync makes all earlier writes, and the file's size, durable.
	Sync() error
	// Reserve extends the file with zeros, and sets room aside for them.
	Reserve(from, to int64) error
	Truncate(size int64) error
	Size() (int64, error)
}

// A Folder holds files that are private to their owner.
type Folder interface {
	// Open opens an existing file, or fails with fs.ErrNotExist.
	Open(name string) (File, error)
	// Create opens an empty file, replacing any of that name.
	Create(name string) (File, error)
	// Has reports whether a name is taken.
	Has(name string) (bool, error)
	Rename(from, to string) error
	Remove(name string) error
	// Sync makes all earlier changes of names durable.
	Sync() error
}

// RemoveIfPresent is Remove for a file that may not be there.
func RemoveIfPresent(folder Folder, name string) error {
	if err := folder.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// IsFull reports whether err means that the file system, a quota or a limit on
// file size leaves no room.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// zeros is small because Linux caches a file in pieces of the size in which it was first written, and
// each later write and sync of a few bytes costs more in a large piece.
var zeros [64 << 10]byte

// Zero writes zeros to a range of a file.
func Zero(f io.WriterAt, from, to int64) error {
	for ; from < to; from += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from); err != nil {
			return err
		}
	}
	return nil
}
