package zmtp

import (
	"math"

	"golang.org/x/sys/unix"
)

// mostLinks is no limit here.
const mostLinks = math.MaxInt32

// An epoll is Linux's poller.
type epoll struct {
	fd     int
	events [256]unix.EpollEvent
}

func newPoller() (poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	return &epoll{fd: fd}, err
}

func (p *epoll) add(fd int, wanted readiness) error { return p.control(unix.EPOLL_CTL_ADD, fd, wanted) }

func (p *epoll) change(fd int, wanted readiness) error {
	return p.control(unix.EPOLL_CTL_MOD, fd, wanted)
}

func (p *epoll) remove(fd int) { _ = p.control(unix.EPOLL_CTL_DEL, fd, 0) } // fails only if it was not added

func (p *epoll) control(operation, fd int, wanted readiness) error {
	event := unix.EpollEvent{Fd: int32(fd), Events: unix.EPOLLRDHUP}
	if wanted&readable != 0 {
		event.Events |= unix.EPOLLIN
	}
	if wanted&writable != 0 {
		event.Events |= unix.EPOLLOUT
	}
	return unix.EpollCtl(p.fd, operation, fd, &event)
}

func (p *epoll) wait(milliseconds int, report func(int, readiness)) error {
	n, err := unix.EpollWait(p.fd, p.events[:], milliseconds)
	for _, event := range p.events[:max(n, 0)] {
		e := event.Events
		report(int(event.Fd), readable.when(e&unix.EPOLLIN != 0)|writable.when(e&unix.EPOLLOUT != 0)|
			hungUp.when(e&(unix.EPOLLRDHUP|unix.EPOLLHUP|unix.EPOLLERR) != 0))
	}
	return err
}

func (p *epoll) close() { _ = unix.Close(p.fd) } // it cannot fail on an open one
