// Package mailbox passes work to a goroutine without ever blocking the sender.
package mailbox

import (
	"sync"
	"sync/atomic"
)

// A Mailbox is a queue with many senders and one receiver, who takes all that
// is waiting at once. It has no limit of its own: each use is bounded by the
// number of requests that its senders allow to be outstanding.
type Mailbox[T any] struct {
	// Receiver is held by whoever takes and handles items, if m has joined a Host.
	Receiver sync.Mutex

	guest  atomic.Pointer[guest]
	mu     sync.Mutex
	items  []T
	closed bool
	ready  Bell

	spare []T // the receiver's; it is empty, and takes turns with items
}

// maxKept is the most items for which room is kept, or made in advance.
const maxKept = 2048

// New returns an empty Mailbox.
func New[T any]() *Mailbox[T] {
	return &Mailbox[T]{ready: NewBell()}
}

// Put adds an item, or reports false if the Mailbox is closed.
func (m *Mailbox[T]) Put(item T) bool {
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return false
	}
	m.items = append(m.items, item)
	first := len(m.items) == 1 // or else the receiver has been told already
	m.mu.Unlock()
	if g := m.guest.Load(); first && (g == nil || !g.call()) {
		m.ready.Ring()
	}
	return true
}

// Ready yields after a Put or a Close.
func (m *Mailbox[T]) Ready() <-chan struct{} { return m.ready }

// Take removes all items, oldest first. If open is false, no more will come.
func (m *Mailbox[T]) Take() (items []T, open bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.items) > 0 { // the next lot is likely to be of the same size
		items, m.items = m.items, make([]T, 0, min(len(m.items), maxKept))
	}
	return items, !m.closed
}

// Len returns how many items are waiting.
func (m *Mailbox[T]) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.items)
}

// Close refuses further items. Those already in can still be taken.
func (m *Mailbox[T]) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.ready.Ring()
}

// Each hands every item to handle, until the Mailbox is closed and empty.
func (m *Mailbox[T]) Each(handle func(T)) {
	for open := true; open; {
		<-m.ready
		m.Receiver.Lock()
		open = m.Drain(handle)
		m.Receiver.Unlock()
	}
}

// Drain hands the waiting items to handle, and reports whether more can come.
func (m *Mailbox[T]) Drain(handle func(T)) (open bool) {
	m.mu.Lock()
	items, open := m.items, !m.closed
	m.items, m.spare = m.spare, nil
	m.mu.Unlock()
	for _, item := range items {
		handle(item)
	}
	if clear(items); cap(items) <= maxKept {
		m.spare = items[:0]
	}
	return open
}
