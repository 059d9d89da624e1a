// Package buffers lends the memory in which messages are put together, which saves allocating it for each.
package buffers

import "sync"

// maxKept is the size of the largest buffer that is used again.
const maxKept = 1 << 20

// full holds *[]byte that have a buffer. empty holds those that have none, so that Put allocates nothing.
var full, empty sync.Pool

// Get returns an empty buffer, which may be nil.
func Get() []byte {
	holder, ok := full.Get().(*[]byte)
	if !ok {
		return nil
	}
	b := *holder
	*holder = nil
	empty.Put(holder)
	return b
}

// Put takes a buffer that nothing refers to any more.
func Put(b []byte) {
	if cap(b) == 0 || cap(b) > maxKept {
		return
	}
	holder, ok := empty.Get().(*[]byte)
	if !ok {
		holder = new([]byte)
	}
	*holder = b[:0]
	full.Put(holder)
}
