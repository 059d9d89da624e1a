package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
)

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

// Restore makes a store from a backup, in a folder that has none. Unless the
// whole backup is sound, it leaves the folder without one.
func Restore(dir string, from io.Reader, logger *slog.Logger) (info BackupInfo, err error) {
	archive, err := newArchiveReader(from)
	if err != nil {
		return info, err
	}
	if err := disk.MakeDir(dir); err != nil {
		return info, inFolder(dir, err)
	}
	folder, err := disk.Lock(dir)
	if err != nil {
		return info, inFolder(dir, err)
	}
	defer func() { err = errors.Join(err, folder.Close()) }()
	for _, name := range []string{logName, indexName} {
		if _, err := os.Lstat(folder.Path(name)); err == nil {
			return info, inFolder(dir, fmt.Errorf("%w: it has %s already; restore into a new folder, or move this one away", ErrConflict, name))
		} else if !errors.Is(err, fs.ErrNotExist) {
			return info, err
		}
	}
	err = writeScratchLog(folder, archive.logSize, func(to *copier) (err error) {
		info, err = archive.each(to.add)
		return err
	})
	if err != nil {
		return info, err
	}
	if err := folder.Rename(scratchLogName, logName); err != nil {
		return info, err
	}
	return info, reindex(folder, logger)
}
