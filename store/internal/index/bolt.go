package index

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/disk"
)

// bbolt trusts its file. pages.go verifies that before it is opened, but it can
// still be overwritten or cut short afterwards, and bbolt then panics or faults.
// This file turns all of that into ErrDamaged.

// ErrDamaged means that the index is wrong, and has to be rebuilt from the log.
var ErrDamaged = errors.New("the index is damaged")

var errAbandoned = fmt.Errorf("%w: it became unreadable while it was open", ErrDamaged)

// guard runs calls that read an index file. Errors of the system, such as a lack of
// space or of descriptors, are passed on; every other failure is put down to the file.
func guard(f func() error) (panicked bool, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			panicked, err = true, fmt.Errorf("%w: %v", ErrDamaged, p)
		}
	}()
	err = f()
	if _, system := errors.AsType[syscall.Errno](err); err == nil || system || errors.Is(err, ErrDamaged) {
		return false, err
	}
	// bbolt flattens some errors of the system to text.
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EIO, syscall.ENOMEM, syscall.EROFS} {
		if text, ok := strings.CutSuffix(err.Error(), errno.Error()); ok {
			return false, fmt.Errorf("%s%w", text, errno)
		}
	}
	return false, fmt.Errorf("%w: %w", ErrDamaged, err)
}

// A boltFile is an open bbolt database, for one writer and any number of readers.
//
// If bbolt panics while it begins a transaction or in a writing one, it may keep its
// locks for good. The database is then abandoned: no call enters bbolt again, Close
// included. No caller is left waiting for one of those locks, because
//
//   - a reader takes them only while it holds gate, so never behind another reader;
//   - any other call that takes them runs on a goroutine of its own.
//
// An abandoned database leaks its mapping, and the goroutines of the calls that were
// under way. Its descriptor and its room on disk are freed by close.
type boltFile struct {
	db   *bolt.DB
	file *os.File

	gate      sync.Mutex
	closed    bool // guarded by gate
	abandoned chan struct{}
	abandon   func() // closes abandoned, once
}

// A Mode is how an index file is opened.
type Mode struct{ ReadOnly, NoSync bool }

// openBolt opens an existing file, once its pages are verified.
func openBolt(folder *disk.Dir, name string, mode Mode) (*boltFile, error) {
	flags := os.O_RDWR
	if mode.ReadOnly {
		flags = os.O_RDONLY
	}
	file, err := folder.OpenFile(name, flags, 0)
	if err != nil {
		return nil, err
	}
	if _, err := guard(func() error { return verifyFile(file) }); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return newBoltFile(file, mode)
}

// createBolt makes an empty database, in the place of any file of that name.
func createBolt(folder *disk.Dir, name string, mode Mode) (*boltFile, error) {
	file, err := folder.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	return newBoltFile(file, mode)
}

func newBoltFile(file *os.File, mode Mode) (*boltFile, error) {
	b := &boltFile{file: file, abandoned: make(chan struct{})}
	b.abandon = sync.OnceFunc(func() { close(b.abandoned) })
	panicked, err := guard(func() (err error) {
		b.db, err = bolt.Open(file.Name(), 0, &bolt.Options{
			ReadOnly: mode.ReadOnly, NoSync: mode.NoSync, NoGrowSync: mode.NoSync,
			FreelistType: bolt.FreelistMapType,
			Timeout:      time.Second, // the folder's lock keeps other servers out
			OpenFile:     func(string, int, os.FileMode) (*os.File, error) { return file, nil },
		})
		return err
	})
	if panicked { // after an error, bbolt has closed the file itself
		err = errors.Join(err, b.release())
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *boltFile) isAbandoned() bool {
	select {
	case <-b.abandoned:
		return true
	default:
		return false
	}
}

func (b *boltFile) view(read func(*bolt.Tx) error) error {
	tx, err := b.beginRead()
	if err != nil {
		return err
	}
	defer b.endRead(tx)
	_, err = guard(func() error { return read(tx) })
	return err
}

func (b *boltFile) beginRead() (tx *bolt.Tx, err error) {
	b.gate.Lock()
	defer b.gate.Unlock()
	if b.closed {
		return nil, fmt.Errorf("%w: it was replaced or closed", ErrDamaged)
	}
	if b.isAbandoned() {
		return nil, errAbandoned
	}
	panicked, err := guard(func() (err error) {
		tx, err = b.db.Begin(false)
		return err
	})
	if panicked {
		b.abandon()
	}
	return tx, err
}

// endRead must not wait for gate. Its holder may be waiting for the writer, which
// cannot map a larger file until this transaction has ended.
func (b *boltFile) endRead(tx *bolt.Tx) {
	end := func() {
		if !b.isAbandoned() {
			_ = tx.Rollback() // it fails only if the transaction has ended
		}
	}
	if !b.gate.TryLock() {
		go end()
		return
	}
	defer b.gate.Unlock()
	end()
}

// update commits a transaction unless write fails. If the database is abandoned
// meanwhile, write may still be running when update returns.
func (b *boltFile) update(write func(*bolt.Tx) error) error {
	if b.isAbandoned() {
		return errAbandoned
	}
	done := make(chan error, 1)
	go func() {
		panicked, err := guard(func() error { return b.transact(write) })
		if panicked {
			b.abandon()
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-b.abandoned:
		return errAbandoned
	}
}

// transact is DB.Update, except that after a panic it does not read the file's freelist again.
func (b *boltFile) transact(write func(*bolt.Tx) error) error {
	tx, err := b.db.Begin(true)
	if err != nil {
		return err
	}
	if err := write(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

// close waits for the readers, unless the database is abandoned. No update may be running.
func (b *boltFile) close() error {
	b.gate.Lock()
	wasClosed := b.closed
	b.closed = true
	b.gate.Unlock()
	switch {
	case wasClosed:
		return nil
	case b.isAbandoned():
		return b.release()
	}
	return b.db.Close()
}

// release frees what can be freed without bbolt. The mapping that stays would keep
// the file's lock, and the blocks of a file that was deleted.
func (b *boltFile) release() error {
	var stat syscall.Stat_t
	if fd := int(b.file.Fd()); syscall.Fstat(fd, &stat) == nil {
		_ = syscall.Flock(fd, syscall.LOCK_UN) // it fails only for a bad descriptor
		if stat.Nlink == 0 {
			_ = b.file.Truncate(0) // a read-only file is left as it is
		}
	}
	return b.file.Close()
}
