//go:build cgo && !nolibzmq && unix

package libzmq

/*
#cgo pkg-config: libzmq
#include <stdlib.h>
#include "transfer.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"reflect"
	"syscall"
	"unsafe"

	zmq "github.com/pebbe/zmq4"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// How many frames a socket takes from libzmq in one call.
	fewFrames, manyFrames = 16, 1024
	// receiveBytes ends such a call early, since its frames are held twice until it is over.
	receiveBytes = 1 << 20
	// sendBytes is how much is gathered for one call. A larger frame goes from where it lies.
	sendBytes = 4 << 10
)

// A transfer moves whole messages between Go and libzmq. The binding crosses
// into C six times for each frame that it receives, and a job has dozens.
type transfer struct {
	handle   unsafe.Pointer
	in       []C.frame // in C's memory
	identify bool      // whether to tell each message's sender
	out      []byte
	sizes    []C.size_t
}

func (t *transfer) attach(z *zmq.Socket, frames int) error {
	handle := reflect.ValueOf(z).Elem().FieldByName("soc")
	if handle.Kind() != reflect.UnsafePointer {
		return errors.New("this version of github.com/pebbe/zmq4 is not supported; use v1.4.0")
	}
	t.handle = handle.UnsafePointer()
	t.in = unsafe.Slice((*C.frame)(C.malloc(C.size_t(frames)*C.sizeof_frame)), frames)
	return nil
}

func (t *transfer) detach() {
	C.free(unsafe.Pointer(unsafe.SliceData(t.in)))
	t.handle, t.in = nil, nil // libzmq answers a null socket with ENOTSOCK
}

// receive hands over up to limit messages, and reports whether none is left.
func (t *transfer) receive(limit int, handle func(message)) (all bool, err error) {
	if t.handle == nil {
		return false, fmt.Errorf("receive: %w", syscall.ENOTSOCK)
	}
	var m message
	for limit > 0 {
		got := C.titanic_receive(t.handle, &t.in[0], C.int(len(t.in)), C.int(limit), receiveBytes, asInt(t.identify))
		for rest := t.in[:got.frames]; len(rest) > 0; {
			n := 1
			for n < len(rest) && rest[n-1].more != 0 {
				n++
			}
			if m.add(rest[:n]); m.last.more == 0 {
				handle(m)
				m, limit = message{}, limit-1
			}
			rest = rest[n:]
		}
		if got.frames > 0 {
			C.titanic_release(&t.in[0], got.frames)
		}
		if errno := syscall.Errno(got.error); errno == syscall.EAGAIN {
			return true, nil // never inside a message: libzmq delivers those whole
		} else if errno != 0 {
			return false, fmt.Errorf("receive: %w", errno)
		}
	}
	return false, nil
}

// receiveOne returns the next message, or nil when there is none.
func (t *transfer) receiveOne() (frames [][]byte, err error) {
	_, err = t.receive(1, func(m message) { frames = m.frames })
	return frames, err
}

// send queues frames, behind a routing identity if one is given. Unless more is
// set, they end the message. Its errors are of type syscall.Errno.
func (t *transfer) send(to string, frames [][]byte, more bool) error {
	t.out, t.sizes = append(t.out[:0], to...), t.sizes[:0]
	if to != "" {
		t.sizes = append(t.sizes, C.size_t(len(to)))
	}
	for i, f := range frames {
		if len(t.out)+len(f) <= sendBytes && len(t.sizes) < manyFrames {
			t.out, t.sizes = append(t.out, f...), append(t.sizes, C.size_t(len(f)))
			continue
		}
		if err := t.flush(t.out, true); err != nil {
			return err
		}
		t.sizes = append(t.sizes, C.size_t(len(f)))
		if err := t.flush(f, more || i < len(frames)-1); err != nil {
			return err
		}
	}
	return t.flush(t.out, more)
}

// sendTallied is send for a whole message, which counts in a tally until it has left.
func (t *transfer) sendTallied(to string, frames [][]byte, tally *C.tally) error {
	last := frames[len(frames)-1]
	if err := t.send(to, frames[:len(frames)-1], true); err != nil {
		return err
	}
	return asError(C.titanic_send_tallied(t.handle, chars(last), C.size_t(len(last)), tally, C.long(memory(frames))))
}

// memory is about what libzmq spends on holding a message.
func memory(frames [][]byte) int {
	const perFrame = 64 // however empty it is
	return frame.Size(frames) + perFrame*len(frames)
}

// flush sends b as frames of the gathered sizes.
func (t *transfer) flush(b []byte, more bool) error {
	errno := C.titanic_send(t.handle, chars(b), unsafe.SliceData(t.sizes), C.int(len(t.sizes)), asInt(more))
	t.out, t.sizes = t.out[:0], t.sizes[:0]
	return asError(errno)
}

func asInt(flag bool) C.int {
	if flag {
		return 1
	}
	return 0
}

func chars(b []byte) *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(b))) }

func asError(errno C.int) error {
	if errno != 0 {
		return syscall.Errno(errno)
	}
	return nil
}
