package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// Open opens the store in a folder, creating both if need be. No other process
// can use the folder until Close. Damage to the log is reported as ErrDamaged,
// and is for Repair to deal with.
//
// The Ring stops within a second if its log or its folder is removed, moved or
// replaced, or if the log is cut short. Close then gives the cause.
func Open(dir string, cfg Config) (*Ring, error) {
	env, err := cfg.env()
	if err != nil {
		return nil, err
	}
	if err := disk.MakeDir(dir); err != nil {
		return nil, inFolder(dir, err)
	}
	folder, err := disk.Lock(dir)
	if err != nil {
		return nil, inFolder(dir, err)
	}
	env.IndexDir = folder
	e, file, err := ring.Open(folder, env)
	if err != nil {
		return nil, inFolder(dir, errors.Join(err, folder.Close()))
	}
	if err := e.Log().Watch(func() error { return folder.InPlace(ring.LogName, file) }); err != nil {
		return nil, inFolder(dir, errors.Join(err, e.CloseIndex(), file.Close(), folder.Close()))
	}
	if cfg.SyncInterval > 0 {
		env.Logger.Warn("changes are acknowledged before they are synced: a power cut or system crash can lose "+
			"the jobs, replies and closes of the last interval", "interval", cfg.SyncInterval)
	}
	return start(e, env, func(cause error) error {
		return inFolder(dir, errors.Join(cause, file.Close(), folder.Close()))
	}), nil
}

// Exists reports whether a folder has a Ring's log, sound or not, or the
// beginning of one that was being restored.
func Exists(dir string) bool {
	return slices.ContainsFunc([]string{ring.LogName, ring.RestoringName}, func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return !errors.Is(err, fs.ErrNotExist)
	})
}

func inFolder(dir string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("data folder %s: %w", dir, ring.MarkDamage(err))
}
