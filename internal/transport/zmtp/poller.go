//go:build unix

package zmtp

import (
	"slices"

	"golang.org/x/sys/unix"
)

// A readiness is a set of things that a descriptor is ready for.
type readiness byte

const (
	readable readiness = 1 << iota
	writable
	hungUp // it is reported whether or not it was asked for
)

// A poller says which descriptors are ready, for as long as they are.
type poller interface {
	add(fd int, wanted readiness) error
	change(fd int, wanted readiness) error
	// remove must come before the descriptor is closed.
	remove(fd int)
	// wait reports those that are ready, once there are any. -1 waits for ever.
	wait(milliseconds int, report func(fd int, ready readiness)) error
	close()
}

// when returns r if a condition holds, and otherwise nothing.
func (r readiness) when(condition bool) readiness {
	if condition {
		return r
	}
	return 0
}

// A portablePoller uses poll(2), whose cost grows with the number of descriptors.
type portablePoller struct{ fds []unix.PollFd }

func (p *portablePoller) index(fd int) int {
	return slices.IndexFunc(p.fds, func(f unix.PollFd) bool { return int(f.Fd) == fd })
}

func (p *portablePoller) add(fd int, wanted readiness) error {
	p.fds = append(p.fds, unix.PollFd{Fd: int32(fd)})
	return p.change(fd, wanted)
}

func (p *portablePoller) change(fd int, wanted readiness) error {
	f := &p.fds[p.index(fd)]
	if f.Events = 0; wanted&readable != 0 {
		f.Events |= unix.POLLIN
	}
	if wanted&writable != 0 {
		f.Events |= unix.POLLOUT
	}
	return nil
}

func (p *portablePoller) remove(fd int) {
	if i := p.index(fd); i >= 0 {
		p.fds = slices.Delete(p.fds, i, i+1)
	}
}

func (p *portablePoller) wait(milliseconds int, report func(int, readiness)) error {
	if _, err := unix.Poll(p.fds, milliseconds); err != nil {
		return err
	}
	for _, f := range p.fds {
		if e := f.Revents; e != 0 {
			report(int(f.Fd), readable.when(e&unix.POLLIN != 0)|writable.when(e&unix.POLLOUT != 0)|hungUp.when(e&(unix.POLLHUP|unix.POLLERR) != 0))
		}
	}
	return nil
}

func (*portablePoller) close() {}
