package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
)

// restoringName is the log's name until a restore is complete. The file is made
// before the backup is read, so it also marks a folder whose restore was cut
// short. One rename both removes that mark and gives the folder its log.
const restoringName = logName + ".restoring"

// ErrUnfinishedRestore means that a folder has no store because a restore into it did not finish.
var ErrUnfinishedRestore = errors.New("a restore into it did not finish")

// BackupInfo describes a backup.
type BackupInfo struct {
	Taken   time.Time
	Records int
}

// VerifyBackup reads a backup to its end. A bad one fails with ErrBadBackup.
func VerifyBackup(from io.Reader) (BackupInfo, error) {
	archive, err := newArchiveReader(from)
	if err != nil {
		return BackupInfo{}, err
	}
	return archive.each(func([]byte) error { return nil })
}

// Restore makes a store from a backup, in a folder that has none. If it returns an
// error, it leaves the folder without one. If the process ends first, opening the
// folder fails with ErrUnfinishedRestore until a Restore succeeds.
func Restore(dir string, from io.Reader, logger *slog.Logger) (info BackupInfo, err error) {
	v, err := Config{Logger: logger}.env()
	if err != nil {
		return info, err
	}
	err = withNewFolder(dir, func(folder *disk.Dir) (err error) {
		v.indexDir = folder
		info, err = restore(folder, from, v)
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

// checkVacant fails if there is a store. An index beside the mark is that of an unfinished restore.
func checkVacant(folder, indexDir disk.Folder) (marked bool, err error) {
	marked, err1 := folder.Has(restoringName)
	hasLog, err2 := folder.Has(logName)
	hasIndex, err3 := indexDir.Has(indexName)
	const occupied = "%w: it has %s already; restore into a new folder, or move this one away"
	switch err := errors.Join(err1, err2, err3); {
	case err != nil:
		return false, err
	case hasLog:
		return false, fmt.Errorf(occupied, ErrConflict, logName)
	case hasIndex && !marked:
		return false, fmt.Errorf(occupied, ErrConflict, indexName)
	}
	return marked, nil
}

// markRestoring leaves an empty file under restoringName, durably.
func markRestoring(folder disk.Folder) error {
	file, err := folder.Create(restoringName)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), folder.Sync())
}

func restore(folder disk.Folder, from io.Reader, v env) (BackupInfo, error) {
	wasMarked, err := checkVacant(folder, v.indexDir)
	if err != nil {
		return BackupInfo{}, err
	}
	info, err := writeRestored(folder, from, v)
	if err == nil {
		if err = folder.Rename(restoringName, logName); err == nil {
			return info, folder.Sync()
		}
	}
	err = errors.Join(err, disk.RemoveIfPresent(v.indexDir, indexName))
	if wasMarked {
		return info, errors.Join(err, markRestoring(folder))
	}
	return info, errors.Join(err, disk.RemoveIfPresent(folder, restoringName))
}

// writeRestored writes the log under restoringName, and its index.
func writeRestored(folder disk.Folder, from io.Reader, v env) (info BackupInfo, err error) {
	if err := markRestoring(folder); err != nil {
		return info, err
	}
	archive, err := newArchiveReader(from)
	if err != nil {
		return info, err
	}
	err = writeLog(folder, restoringName, archive.logSize, func(to *copier) (err error) {
		info, err = archive.each(to.add)
		return err
	})
	if err != nil {
		return info, err
	}
	return info, reindex(folder, restoringName, v)
}

// openLog opens a folder's log with one of the folder's methods. It fails with
// fs.ErrNotExist only if the folder was never meant to have jobs.
func openLog(folder disk.Folder, open func(name string) (disk.File, error)) (disk.File, error) {
	file, err := open(logName)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	switch marked, failure := folder.Has(restoringName); {
	case failure != nil:
		return nil, failure
	case marked:
		return nil, fmt.Errorf("%w: run titanic restore again, or to start with no jobs, delete %s and any %s", ErrUnfinishedRestore, restoringName, indexName)
	}
	return nil, err
}
