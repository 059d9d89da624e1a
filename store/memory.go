package store

import (
	"io"
	"sync"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// OpenMemory returns a Ring that keeps nothing on disk, and loses every job
// when it is closed. Its log takes between cfg.Size and cfg.MaxSize of memory.
func OpenMemory(cfg Config) (*Ring, error) {
	env, err := cfg.env()
	if err != nil {
		return nil, err
	}
	file := &memoryFile{}
	if err := ringlog.Format(file, env.Size); err != nil {
		return nil, err
	}
	e, err := ring.Recover(file, env)
	if err != nil {
		return nil, err
	}
	return start(e, env, func(cause error) error { return cause }), nil
}

const memoryPage = 64 << 10

// A memoryFile is a ringlog.File in pages, so that resizing it copies nothing.
type memoryFile struct {
	mu    sync.RWMutex
	pages []*[memoryPage]byte
	size  int64
}

func (f *memoryFile) ReadAt(b []byte, offset int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if offset+int64(len(b)) > f.size {
		return 0, io.EOF
	}
	for done := 0; done < len(b); {
		done += copy(b[done:], f.from(offset+int64(done)))
	}
	return len(b), nil
}

func (f *memoryFile) WriteAt(b []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.resize(max(f.size, offset+int64(len(b))))
	for done := 0; done < len(b); {
		done += copy(f.from(offset+int64(done)), b[done:])
	}
	return len(b), nil
}

func (f *memoryFile) from(offset int64) []byte { return f.pages[offset/memoryPage][offset%memoryPage:] }

func (f *memoryFile) resize(size int64) {
	pages := int((size + memoryPage - 1) / memoryPage)
	for len(f.pages) < pages {
		f.pages = append(f.pages, new([memoryPage]byte))
	}
	clear(f.pages[pages:])
	f.pages, f.size = f.pages[:pages], size
}

func (f *memoryFile) Reserve(_, to int64) error { return f.Truncate(to) }

func (f *memoryFile) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.resize(size)
	return nil
}

func (f *memoryFile) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.size, nil
}

func (f *memoryFile) Sync() error { return nil }
