package sockets

import (
	"time"

	"golang.org/x/sys/unix"
)

// LimitUnacknowledged ends a TCP connection whose data stays unacknowledged for so
// long. Zero lifts the limit. It does nothing to other sockets.
func LimitUnacknowledged(fd uintptr, limit time.Duration) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(limit.Milliseconds()))
}

// AllAcknowledged reports whether the peer has taken all that was written to a socket.
func AllAcknowledged(fd uintptr) bool {
	unsent, err := unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	return err == nil && unsent == 0
}
