package store

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"
	"unsafe"

	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/disk"
)

// bbolt trusts its file: it has no checksums on data, and a bad page makes it
// panic or fault. This file turns all of that into errIndex.

// errIndex means that the index is wrong, and has to be rebuilt from the log.
var errIndex = errors.New("the index is damaged")

// guard runs calls to a database, or with nil the call that opens one. Errors of
// the system, such as a lack of space or of descriptors, are passed on; every
// other failure is put down to the file.
func guard(db *bolt.DB, f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			unlockAfterPanic(db, string(debug.Stack()))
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

func viewBolt(db *bolt.DB, read func(*bolt.Tx) error) error {
	return guard(db, func() error { return db.View(read) })
}

// unlockAfterPanic frees the locks that bbolt v1.5.0 keeps when it panics, as it does
// if the file is overwritten or cut short while open. Every other reader, and Close,
// would wait for ever. bbolt offers no way to do this, so it goes by private names.
func unlockAfterPanic(db *bolt.DB, stack string) {
	field := func(name string) unsafe.Pointer {
		return reflect.ValueOf(db).Elem().FieldByName(name).Addr().UnsafePointer()
	}
	switch {
	case db == nil:
	case strings.Contains(stack, "bbolt.(*DB).beginTx("):
		(*sync.RWMutex)(field("mmaplock")).RUnlock()
		(*sync.Mutex)(field("metalock")).Unlock()
	case strings.Contains(stack, "bbolt.(*DB).Update"):
		// There is one writer, so the lock is free or its own: a rollback can panic too.
		writing := (*sync.Mutex)(field("rwlock"))
		writing.TryLock()
		writing.Unlock()
	}
}

// boltMode is how an index file is opened.
type boltMode struct{ readOnly, noSync bool }

func openBolt(folder *disk.Dir, name string, mode boltMode) (db *bolt.DB, err error) {
	var file *os.File
	err = guard(nil, func() (err error) {
		db, err = bolt.Open(name, 0o600, &bolt.Options{
			ReadOnly: mode.readOnly, NoSync: mode.noSync, NoGrowSync: mode.noSync,
			FreelistType: bolt.FreelistMapType,
			Timeout:      time.Second, // the folder's lock keeps other servers out
			OpenFile: func(name string, flag int, perm os.FileMode) (f *os.File, err error) {
				file, err = folder.OpenFile(name, flag, perm)
				return file, err
			},
		})
		return err
	})
	if err == nil {
		err = viewBolt(db, func(tx *bolt.Tx) error {
			info, err := file.Stat()
			if err == nil && info.Size() < tx.Size() {
				return fmt.Errorf("the file has %d bytes of its %d", info.Size(), tx.Size())
			}
			return err
		})
	}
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
