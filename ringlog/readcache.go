package ringlog

import "sync"

const (
	readCacheSize = 128 << 10
	// maxCachedFlush keeps large flushes out of the cache. They come from a backlog of jobs,
	// whose records are not read soon.
	maxCachedFlush = readCacheSize / 4
)

// A readCache is a copy of the end of the stream. Most records are read once, just after
// they are written, and the cache saves that read a system call.
type readCache struct {
	mu       sync.Mutex
	bytes    [readCacheSize]byte // position p is at p % readCacheSize
	from, to Pos
}

func (c *readCache) add(b []byte, at Pos) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(b) > maxCachedFlush {
		return
	}
	if at != c.to {
		c.from = at
	}
	c.to = at + Pos(len(b))
	c.from = max(c.from, c.to-readCacheSize)
	copy(c.bytes[:], b[copy(c.bytes[at%readCacheSize:], b):])
}

// read fills b from a position on, or reports false if the cache lacks any of those bytes.
func (c *readCache) read(b []byte, at Pos) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if at < c.from || at+Pos(len(b)) > c.to {
		return false
	}
	copy(b[copy(b, c.bytes[at%readCacheSize:]):], c.bytes[:])
	return true
}
