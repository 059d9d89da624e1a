// Package worklist has a queue of things that need another look.
package worklist

// A List is a queue that has each key at most once. The zero List is empty. It is not safe for
// concurrent use.
type List[K comparable] struct {
	keys   []K
	listed map[K]struct{}
}

// Len is the number of keys.
func (l *List[K]) Len() int { return len(l.keys) }

// Add puts a key at the back, unless it is listed already.
func (l *List[K]) Add(key K) {
	if _, listed := l.listed[key]; listed {
		return
	}
	if l.listed == nil {
		l.listed = map[K]struct{}{}
	}
	l.keys, l.listed[key] = append(l.keys, key), struct{}{}
}

// Take removes up to n keys from the front, and returns them.
func (l *List[K]) Take(n int) []K {
	n = min(n, len(l.keys))
	taken := l.keys[:n:n]
	if l.keys = l.keys[n:]; len(l.keys) == 0 {
		*l = List[K]{} // a map never shrinks
		return taken
	}
	for _, key := range taken {
		delete(l.listed, key)
	}
	return taken
}
