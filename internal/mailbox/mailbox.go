// Package mailbox passes work to a goroutine without ever blocking the sender.
package mailbox

import "sync"

// A Mailbox is a queue with many senders and one receiver, who takes all that
// is waiting at once. It has no limit of its own: each use is bounded by the
// number of requests that its senders allow to be outstanding.
type Mailbox[T any] struct {
	mu     sync.Mutex
	items  []T
	closed bool
	ready  chan struct{}
}

// New returns an empty Mailbox.
func New[T any]() *Mailbox[T] {
	return &Mailbox[T]{ready: make(chan struct{}, 1)}
}

// Put adds an item, or reports false if the Mailbox is closed.
func (m *Mailbox[T]) Put(item T) bool {
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return false
	}
	m.items = append(m.items, item)
	m.mu.Unlock()
	m.signal()
	return true
}

// Ready yields after a Put or a Close.
func (m *Mailbox[T]) Ready() <-chan struct{} { return m.ready }

// Take removes all items, oldest first. If open is false, no more will come.
func (m *Mailbox[T]) Take() (items []T, open bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	items, m.items = m.items, nil
	return items, !m.closed
}

// Close refuses further items. Those already in can still be taken.
func (m *Mailbox[T]) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.signal()
}

// Each hands every item to handle, until the Mailbox is closed and empty.
func (m *Mailbox[T]) Each(handle func(T)) {
	for open := true; open; {
		<-m.ready
		var items []T
		items, open = m.Take()
		for _, item := range items {
			handle(item)
		}
	}
}

func (m *Mailbox[T]) signal() {
	select {
	case m.ready <- struct{}{}:
	default:
	}
}
