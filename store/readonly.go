package store

import (
	"errors"
	"io/fs"
	"sync"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/ringlog"
)

// OpenReadOnly opens a stopped store without writing a byte. Every change fails
// with ErrClosed. Without a sound index, all jobs are read into memory.
func OpenReadOnly(dir string, cfg Config) (*Ring, error) {
	v, err := cfg.env()
	if err != nil {
		return nil, err
	}
	folder, err := disk.LockToRead(dir)
	if err != nil {
		return nil, inFolder(dir, err)
	}
	file, err := openLog(folder, folder.OpenToRead)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, folder.Close()))
	}
	e, err := inspectEngine(file, folder, v)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, file.Close(), folder.Close()))
	}
	r := &Ring{engine: e, inbox: mailbox.New[batch](), done: make(chan struct{}), readOnly: true}
	r.inbox.Close()
	r.close = sync.OnceValue(func() error {
		close(r.done)
		return inFolder(dir, errors.Join(e.closeIndex(), file.Close(), folder.Close()))
	})
	return r, nil
}

// forgoIndex is a read-only Ring's rebuild: it reads all jobs from the log into
// memory, unless another reader has replaced the damaged table already.
func (r *Ring) forgoIndex(damaged *table) error {
	r.forgoing.Lock()
	defer r.forgoing.Unlock()
	e := r.engine
	if e.table.Load() != damaged {
		return nil
	}
	fresh := newEngine(e.log, e.env)
	if err := fresh.replay(e.log.Tail()); err != nil {
		return marked(err)
	}
	return e.table.Swap(fresh.table.Load()).index.close()
}

func inspectEngine(file ringlog.File, folder *disk.Dir, v env) (*engine, error) {
	log, damage, err := ringlog.Inspect(file)
	if err != nil {
		return nil, err
	}
	for _, d := range damage {
		if !d.Spare {
			return nil, d
		}
	}
	e := newEngine(log, v)
	x, m, err := openIndex(folder, boltMode{readOnly: true})
	if err == nil {
		if err = e.adopt(x, &m); err != nil {
			err = errors.Join(err, x.close())
		}
	}
	if errors.Is(err, errIndex) || errors.Is(err, fs.ErrNotExist) {
		e = newEngine(log, v)
		err = e.replay(log.Tail())
	}
	if err == nil {
		e.measure()
	}
	return e, err
}
