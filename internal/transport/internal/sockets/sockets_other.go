//go:build !unix

package sockets

import "syscall"

// TryWrite writes nothing on this system, where every write may wait.
func TryWrite(syscall.RawConn, []byte) (written int) { return 0 }

// Lock does nothing on this system.
func Lock(string) (unlock func()) { return func() {} }
