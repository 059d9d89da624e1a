//go:build unix

// Package inbox lets other goroutines reach the owner of a router, who sleeps in a
// system call. That holds a thread, so it suits one busy loop: Go's network poller
// would wake two more threads for each message.
package inbox

import (
	"errors"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/mailbox"
)

// An Inbox has the tasks that were posted to an owner, and a pipe with which to wake it.
type Inbox struct {
	tasks                  *mailbox.Mailbox[func()]
	wakeReader, wakeWriter *os.File
	state                  atomic.Int32
	yielded                time.Time
}

const yieldEvery = 7 * time.Millisecond

// The states of the owner.
const (
	awake int32 = iota
	asleep
	woken
)

// New returns an Inbox, and a descriptor that its owner must watch while it sleeps.
func New() (_ *Inbox, wakeFD int, _ error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	var ends [2]int
	if err := syscall.Pipe(ends[:]); err != nil { // os.Pipe would have Go's poller woken too
		return nil, 0, err
	}
	syscall.CloseOnExec(ends[0])
	syscall.CloseOnExec(ends[1])
	return &Inbox{
		tasks: mailbox.New[func()](), wakeReader: os.NewFile(uintptr(ends[0]), "wake"), wakeWriter: os.NewFile(uintptr(ends[1]), "wake"),
	}, ends[0], nil
}

// Post implements transport.Router.
func (in *Inbox) Post(task func()) bool {
	defer in.Wake()
	return in.tasks.Put(task)
}

// RunPosted implements transport.Router.
func (in *Inbox) RunPosted() {
	// A goroutine that has not yielded for 10 ms puts the runtime's monitor on alert, and
	// that wakes thousands of times a second.
	if time.Since(in.yielded) >= yieldEvery {
		in.yielded = time.Now()
		runtime.Gosched()
	}
	in.state.Store(awake) // or each task would cost another round of the owner's loop
	in.tasks.Drain(func(task func()) { task() })
}

// StopPosts implements transport.Router.
func (in *Inbox) StopPosts() { in.tasks.Close() }

// Wake ends the Sleep in progress. Any goroutine may call it. RunPosted forgets
// earlier calls, so their causes must show in the hasWork of the next Sleep.
func (in *Inbox) Wake() {
	if in.state.Load() != woken && in.state.Swap(woken) == asleep {
		_, _ = in.wakeWriter.Write([]byte{0}) // fails only once closed
	}
}

// Sleep calls block with the time that is left, or with -1 for a zero deadline. It
// does not if a task is waiting, or if hasWork returns true.
func (in *Inbox) Sleep(deadline time.Time, hasWork func() bool, block func(milliseconds int) error) error {
	defer in.state.Store(awake)
	if runtime.GOMAXPROCS(0) == 1 { // or other goroutines would wait until the runtime notices the system call
		runtime.Gosched()
	}
	if !in.state.CompareAndSwap(awake, asleep) || hasWork() {
		return nil
	}
	milliseconds := -1
	if !deadline.IsZero() {
		milliseconds = int((min(max(0, time.Until(deadline)), time.Hour) + time.Millisecond - 1) / time.Millisecond)
	}
	if err := block(milliseconds); !errors.Is(err, syscall.EINTR) {
		return err
	}
	return nil
}

// ClearWake is to be called whenever the descriptor from New is readable.
func (in *Inbox) ClearWake() {
	var bytes [64]byte
	_, _ = in.wakeReader.Read(bytes[:]) // fails only once closed
}

// ClosePipe releases the Inbox's descriptors.
func (in *Inbox) ClosePipe() {
	_, _ = in.wakeWriter.Close(), in.wakeReader.Close() // neither can fail on an open pipe
}
