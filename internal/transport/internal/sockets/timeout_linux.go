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
