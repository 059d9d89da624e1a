package store

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// bbolt trusts its file: it has no checksums on data, and a bad page makes it
// panic or fault. This file turns all of that into errIndex.

// errIndex means that the index is wrong, and has to be rebuilt from the log.
var errIndex = errors.New("the index is damaged")

// guard runs calls to bbolt. Errors of the system, such as a lack of space or
// of descriptors, are passed on; every other failure is put down to the file.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %v", errIndex, p)
		}
	}()
	err = f()
	if _, system := errors.AsType[syscall.Errno](err); err == nil || system || errors.Is(err, errIndex) {
		return err
	}
	// bbolt flattens some errors of the system to text.
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EIO, syscall.ENOMEM, syscall.EROFS} {
		if text, ok := strings.CutSuffix(err.Error(), errno.Error()); ok {
			return fmt.Errorf("%s%w", text, errno)
		}
	}
	return fmt.Errorf("%w: %w", errIndex, err)
}

// boltMode is how an index file is opened.
type boltMode struct{ readOnly, noSync bool }

func openBolt(path string, mode boltMode) (db *bolt.DB, err error) {
	var file *os.File
	err = guard(func() (err error) {
		db, err = bolt.Open(path, 0o600, &bolt.Options{
			ReadOnly: mode.readOnly, NoSync: mode.noSync, NoGrowSync: mode.noSync,
			FreelistType: bolt.FreelistMapType,
			Timeout:      time.Second, // the folder's lock keeps other servers out
			OpenFile: func(name string, flag int, perm os.FileMode) (f *os.File, err error) {
				file, err = os.OpenFile(name, flag, perm)
				return file, err
			},
		})
		if err != nil {
			return err
		}
		return db.View(func(tx *bolt.Tx) error {
			info, err := file.Stat()
			if err == nil && info.Size() < tx.Size() {
				return fmt.Errorf("the file has %d bytes of its %d", info.Size(), tx.Size())
			}
			return err
		})
	})
	if err == nil {
		return db, nil
	}
	// These are tidying up after the error that matters.
	if db != nil {
		_ = db.Close()
	} else if file != nil {
		_ = file.Close()
	}
	return nil, err
}
