package libzmq

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A threadWaiter waits for a descriptor in poll(2). That holds a thread, so it
// suits one busy socket: Go's poller wakes two more threads for each message.
type threadWaiter struct {
	fds                    [2]unix.PollFd
	wakeReader, wakeWriter *os.File // the ends of a pipe
	state                  atomic.Int32
	yielded                time.Time
}

const yieldEvery = 3 * time.Millisecond

// The states of a threadWaiter.
const (
	awake int32 = iota
	asleep
	woken
)

func newThreadWaiter(fd int) (*threadWaiter, error) {
	wakeReader, wakeWriter, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	return &threadWaiter{wakeReader: wakeReader, wakeWriter: wakeWriter, fds: [2]unix.PollFd{
		{Fd: int32(fd), Events: unix.POLLIN}, {Fd: int32(wakeReader.Fd()), Events: unix.POLLIN},
	}}, nil
}

// wake ends the wait in progress, or else the next one.
func (w *threadWaiter) wake() {
	if w.state.Load() != woken && w.state.Swap(woken) == asleep {
		_, _ = w.wakeWriter.Write([]byte{0}) // fails only once closed
	}
}

// clearWake forgets earlier calls of wake, for an owner who is about to look at their causes.
func (w *threadWaiter) clearWake() { w.state.Store(awake) }

// wait returns at the deadline, at a wake, or when the descriptor is readable.
// It does not sleep if ready, which it asks last of all, returns true.
func (w *threadWaiter) wait(deadline time.Time, ready func() bool) error {
	defer w.state.Store(awake)
	// With one processor, other goroutines would wait until the runtime notices
	// the system call. With more, a goroutine that has not yielded for 10 ms puts
	// the runtime's monitor on alert, and that wakes thousands of times a second.
	if now := time.Now(); now.Sub(w.yielded) >= yieldEvery || runtime.GOMAXPROCS(0) == 1 {
		w.yielded = now
		runtime.Gosched()
	}
	if w.state.Load() == woken || ready() || !w.state.CompareAndSwap(awake, asleep) {
		return nil
	}
	milliseconds := -1
	if !deadline.IsZero() {
		milliseconds = int((max(0, time.Until(deadline)) + time.Millisecond - 1) / time.Millisecond)
	}
	_, err := unix.Poll(w.fds[:], milliseconds)
	if err == nil && w.fds[1].Revents != 0 {
		_, err = w.wakeReader.Read(make([]byte, 16))
	}
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}

func (w *threadWaiter) close() {
	// Neither call can fail on an open pipe.
	_, _ = w.wakeWriter.Close(), w.wakeReader.Close()
}
