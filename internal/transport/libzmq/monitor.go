//go:build cgo && !nolibzmq && unix

package libzmq

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	zmq "github.com/pebbe/zmq4"
)

var monitorsOpened atomic.Uint64

// monitor returns a socket that receives some of the events of s. It holds a thousand
// of them, and then libzmq's I/O thread waits for its reader.
func (c *context) monitor(s *socket, events zmq.Event) (*polled, error) {
	m, err := c.openPolled(zmq.PAIR)
	if err != nil {
		return nil, err
	}
	address := fmt.Sprint("inproc://events-", monitorsOpened.Add(1))
	if err := errors.Join(m.zmq.SetRcvhwm(1), m.zmq.SetLinger(0), s.zmq.Monitor(address, events), m.zmq.Connect(address)); err != nil {
		s.stopEvents()
		m.close()
		return nil, fmt.Errorf("set up a socket: %w", err)
	}
	return m, nil
}

// stopEvents must come before the reader of the events stops, or libzmq could wait for it for ever.
func (s *socket) stopEvents() { _ = s.zmq.Monitor("", 0) } // fails only for a closed socket

// parseEvent returns the kind of an event, and its value, which for some is a descriptor.
func parseEvent(message [][]byte) (zmq.Event, int) {
	return zmq.Event(binary.NativeEndian.Uint16(message[0])), int(binary.NativeEndian.Uint32(message[0][2:]))
}
