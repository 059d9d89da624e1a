package store

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store/internal/archive"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
)

// ErrUnfinishedRestore means that a folder has no store because a restore into it did not finish.
var ErrUnfinishedRestore = ring.ErrUnfinishedRestore

// ErrBadBackup means that a backup is cut short or damaged, or is not a backup at all.
var ErrBadBackup = archive.ErrBadBackup

// BackupInfo describes a backup.
type BackupInfo struct {
	Taken   time.Time
	Records int
}

// VerifyBackup reads a backup to its end. A bad one fails with ErrBadBackup.
func VerifyBackup(from io.Reader) (BackupInfo, error) {
	backup, err := archive.NewReader(from)
	if err != nil {
		return BackupInfo{}, err
	}
	info, err := backup.Each(func([]byte) error { return nil })
	return BackupInfo(info), err
}

// Restore makes a store from a backup, in a folder that has none. If it returns an
// error, it leaves the folder without one. If the process ends first, opening the
// folder fails with ErrUnfinishedRestore until a Restore succeeds.
func Restore(dir string, from io.Reader, logger *slog.Logger) (info BackupInfo, err error) {
	env, err := Config{Logger: logger}.env()
	if err != nil {
		return info, err
	}
	err = withNewFolder(dir, func(folder *disk.Dir) (err error) {
		env.IndexDir = folder
		info, err = restore(folder, from, env)
		return err
	})
	return info, err
}

// ExpectRestore marks a folder that has no store, so that opening it fails with
// ErrUnfinishedRestore until a Restore succeeds. Call it before Restore to keep a
// server from starting with no jobs after a Restore that returned an error.
func ExpectRestore(dir string) error {
	return withNewFolder(dir, func(folder *disk.Dir) error {
		if _, err := checkVacant(folder, folder); err != nil {
			return err
		}
		return markRestoring(folder)
	})
}

func withNewFolder(dir string, use func(*disk.Dir) error) error {
	if err := disk.MakeDir(dir); err != nil {
		return inFolder(dir, err)
	}
	folder, err := disk.Lock(dir)
	if err != nil {
		return inFolder(dir, err)
	}
	return inFolder(dir, errors.Join(use(folder), folder.Close()))
}

// checkVacant fails if a folder has a store, and reports whether a restore into it has
// been begun. In that case an index is no store, but is left from that restore.
func checkVacant(folder, indexDir disk.Folder) (restoring bool, err error) {
	restoring, err1 := folder.Has(ring.RestoringName)
	hasLog, err2 := folder.Has(ring.LogName)
	hasIndex, err3 := indexDir.Has(index.FileName)
	const occupied = "%w: it has %s already; restore into a new folder, or move this one away"
	switch err := errors.Join(err1, err2, err3); {
	case err != nil:
		return false, err
	case hasLog:
		return false, fmt.Errorf(occupied, ErrConflict, ring.LogName)
	case hasIndex && !restoring:
		return false, fmt.Errorf(occupied, ErrConflict, index.FileName)
	}
	return restoring, nil
}

// markRestoring leaves an empty file under ring.RestoringName, durably.
func markRestoring(folder disk.Folder) error {
	file, err := folder.Create(ring.RestoringName)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), folder.Sync())
}

func restore(folder disk.Folder, from io.Reader, env ring.Env) (BackupInfo, error) {
	wasMarked, err := checkVacant(folder, env.IndexDir)
	if err != nil {
		return BackupInfo{}, err
	}
	info, err := writeRestored(folder, from, env)
	if err == nil {
		if err = folder.Rename(ring.RestoringName, ring.LogName); err == nil {
			return info, folder.Sync()
		}
	}
	err = errors.Join(err, disk.RemoveIfPresent(env.IndexDir, index.FileName))
	if wasMarked {
		return info, errors.Join(err, markRestoring(folder))
	}
	return info, errors.Join(err, disk.RemoveIfPresent(folder, ring.RestoringName))
}

// writeRestored writes the log under ring.RestoringName, and its index.
func writeRestored(folder disk.Folder, from io.Reader, env ring.Env) (info BackupInfo, err error) {
	if err := markRestoring(folder); err != nil {
		return info, err
	}
	backup, err := archive.NewReader(from)
	if err != nil {
		return info, err
	}
	err = ring.WriteLog(folder, ring.RestoringName, backup.LogSize, func(to *ring.LogWriter) error {
		if err := to.Raise(backup.Version); err != nil {
			return err
		}
		read, err := backup.Each(to.Add)
		info = BackupInfo(read)
		return err
	})
	if err != nil {
		return info, err
	}
	return info, reindex(folder, ring.RestoringName, env)
}
