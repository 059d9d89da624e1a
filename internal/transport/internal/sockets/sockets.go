// Package sockets has the settings and the system calls that both transports need.
package sockets

import (
	"net"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
)

const (
	// Linger bounds how long closing waits for unsent messages.
	Linger = 500 * time.Millisecond
	// HandshakeTime is how long a new connection has for its handshake.
	HandshakeTime = 10 * time.Second

	// UnacknowledgedLimit does for a connection with data in flight what KeepAlive
	// does for an idle one. But TCP also applies it to a live peer that does not read.
	UnacknowledgedLimit = 25 * time.Second
)

// Redial spaces out the tries to connect.
var Redial = backoff.Policy{First: 100 * time.Millisecond, Cap: time.Second}

// KeepAlive has TCP give up on a vanished host after 25 seconds. ZMTP's heartbeats
// are no alternative, since older peers do not answer them.
var KeepAlive = net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 3}
