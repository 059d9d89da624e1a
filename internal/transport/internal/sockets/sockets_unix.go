//go:build unix

package sockets

import (
	"cmp"
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// DescriptorBudget is how many file descriptors a router's connections may take. The
// rest, a quarter or at most 2,048, are kept for the store and the admin API.
func DescriptorBudget() int {
	const most = 1 << 24
	limit := syscall.Rlimit{Cur: most}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // it fails only for an unknown resource
	all := int(min(limit.Cur, most))
	return all - min(all/4, 2048)
}

// Duplicate returns a descriptor for a socket that Go's network poller does not watch.
// Like the original, it does not block.
func Duplicate(socket syscall.Conn) (fd int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	closed := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, cmp.Or(closed, err)
}

// TryWrite writes what a socket takes without waiting. It leaves errors to the next write.
func TryWrite(socket syscall.RawConn, b []byte) (written int) {
	_ = socket.Write(func(fd uintptr) bool {
		written, _ = unix.Write(int(fd), b)
		return true
	})
	return max(written, 0)
}

// Lock keeps other callers with the same path waiting until unlock, by means of a file
// that exists meanwhile. If it cannot make that file, it goes ahead without the lock.
func Lock(path string) (unlock func()) {
	for {
		file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0o644)
		if err != nil {
			return func() {}
		}
		err = unix.Flock(int(file.Fd()), unix.LOCK_EX)
		locked, _ := file.Stat()
		current, _ := os.Lstat(path)
		if !errors.Is(err, unix.EINTR) && os.SameFile(locked, current) { // or the last holder has removed it
			return func() { _, _ = os.Remove(path), file.Close() } // one that is left behind does no harm
		}
		_ = file.Close() // it was only read
	}
}
