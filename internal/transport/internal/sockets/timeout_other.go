//go:build !linux

package sockets

import "time"

// LimitUnacknowledged does nothing on this system, which has its own limit.
func LimitUnacknowledged(uintptr, time.Duration) {}

// AllAcknowledged is not known on this system.
func AllAcknowledged(uintptr) bool { return false }
