package store

import (
	"errors"
	"sync"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// OpenReadOnly opens a stopped store without writing a byte. Every change fails
// with ErrClosed. Without a sound index, all jobs are read into memory.
func OpenReadOnly(dir string, cfg Config) (*Ring, error) {
	env, err := cfg.env()
	if err != nil {
		return nil, err
	}
	folder, err := disk.LockToRead(dir)
	if err != nil {
		return nil, inFolder(dir, err)
	}
	file, err := ring.OpenLog(folder, folder.OpenToRead)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, folder.Close()))
	}
	e, err := ring.Inspect(file, folder, env)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, file.Close(), folder.Close()))
	}
	r := newRing(e, env)
	r.readOnly = true
	r.inbox.Close()
	r.close = sync.OnceValue(func() error {
		close(r.done)
		return inFolder(dir, errors.Join(e.CloseIndex(), file.Close(), folder.Close()))
	})
	return r, nil
}
