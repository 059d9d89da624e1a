// Package mdp is a client and a worker for the Majordomo Protocol, MDP/0.1
// (ZeroMQ RFC 7) and 0.2 (RFC 18), with its management interface, MMI (RFC 8).
// Both work with any conforming broker; ours is in package broker. With ours they
// multiplex: many requests share one connection, and a running job can be stopped.
//
// A body is a list of frames of opaque bytes. The protocol wants at least one,
// so a body with no frames travels as one empty frame.
package mdp

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/titanicmq/titanic/internal/transport/choose"
)

// Defaults shared by clients, workers and brokers.
const (
	DefaultEndpoint  = "tcp://127.0.0.1:5555"
	DefaultHeartbeat = 2500 * time.Millisecond
	DefaultTimeout   = 2500 * time.Millisecond // of each try of a call
)

// A Version is one of the protocol's.
type Version string

// The versions. Only V02 has partial replies.
const (
	V01 Version = "0.1"
	V02 Version = "0.2"
)

// A Transport is an implementation of ZeroMQ's wire protocol. Peers need not have the same.
type Transport string

// The transports. CURVE is carried by libzmq, whichever is chosen. A program that is
// built without cgo, or with the tag nolibzmq, has only TransportGo and so no CURVE.
const (
	TransportGo     Transport = choose.Go
	TransportLibzmq Transport = choose.Libzmq
)

const maxServiceName = 255

// CheckService says why name cannot name a service, or returns nil. A name is
// 1 to 255 bytes of printable UTF-8, spaces included.
func CheckService(name string) error {
	switch {
	case name == "":
		return errors.New("the service name is empty")
	case len(name) > maxServiceName:
		return fmt.Errorf("the service name has %d bytes; the limit is %d", len(name), maxServiceName)
	case isPrintableASCII(name):
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the service name %q is not printable", name)
	}
	return nil
}

// isPrintableASCII is a fast path, since every call checks its name several times.
func isPrintableASCII(name string) bool {
	for i := range len(name) {
		if name[i] < ' ' || name[i] > '~' {
			return false
		}
	}
	return true
}
