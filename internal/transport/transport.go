// Package transport is what brokers, clients and workers need from the network:
// whole messages on connections that speak ZeroMQ's wire protocol.
//
// It has two implementations. Package zmtp is written in Go and sees its
// connections. Package libzmq adds CURVE, imitates what it cannot see, and says where
// it falls short. Package choose picks between them.
package transport

import "github.com/titanicmq/titanic/curve"

// A Transport makes the two ends of connections.
type Transport interface {
	// NewRouter returns a Router that is not yet bound. With keys, it speaks only CURVE.
	NewRouter(keys *ServerKeys) (Router, error)
	// NewDialer returns a Dialer. With keys, its connections speak CURVE.
	NewDialer(keys *ClientKeys) (Dialer, error)
}

// ServerKeys are what a Router needs for CURVE.
type ServerKeys struct {
	Secret curve.Key
	// Admit decides during a handshake whether a peer may connect. It is called
	// on a goroutine of the transport's own.
	Admit func(key curve.Key, address string) bool
}

// ClientKeys are what a Conn needs for CURVE.
type ClientKeys struct{ Public, Secret, Server curve.Key }
