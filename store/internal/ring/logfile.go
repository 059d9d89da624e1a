package ring

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
)

// The names of the log in a data folder.
const (
	LogName = "ring.log"
	// ScratchLogName is the name of a new or repaired log until it is complete.
	ScratchLogName = LogName + ".new"
	// RestoringName is the name of the log until a restore is complete. The file is
	// created before the backup is read, so it also marks a folder whose restore was cut
	// short. One rename both removes that mark and gives the folder its log.
	RestoringName = LogName + ".restoring"
)

// ErrUnfinishedRestore means that a folder has no store because a restore into it did not finish.
var ErrUnfinishedRestore = errors.New("a restore into it did not finish")

// OpenLog opens a folder's log with open, which is one of the folder's methods. If the log
// is missing because a restore did not finish, it fails with ErrUnfinishedRestore instead
// of fs.ErrNotExist.
func OpenLog(folder disk.Folder, open func(name string) (disk.File, error)) (disk.File, error) {
	file, err := open(LogName)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	switch restoring, failure := folder.Has(RestoringName); {
	case failure != nil:
		return nil, failure
	case restoring:
		return nil, fmt.Errorf("%w: run titanic restore again, or to start with no jobs, delete %s and any %s", ErrUnfinishedRestore, RestoringName, index.FileName)
	}
	return nil, err
}

// createLog gives a folder an empty log, and opens it.
func createLog(folder disk.Folder, env Env) (disk.File, error) {
	if err := refuseLoneIndex(env.IndexDir); err != nil {
		return nil, err
	}
	if err := WriteScratchLog(folder, env.Size, nil); err != nil {
		return nil, err
	}
	if err := folder.Rename(ScratchLogName, LogName); err != nil {
		return nil, err
	}
	return folder.Open(LogName)
}

// refuseLoneIndex fails if a folder that has no log has an index, since that shows that
// jobs were lost.
func refuseLoneIndex(indexDir *disk.Dir) error {
	if indexDir == nil {
		return nil
	}
	present, err := indexDir.Has(index.FileName)
	if present {
		return fmt.Errorf("%s is missing but %s is there: put the log back, or delete the index to start with no jobs", LogName, index.FileName)
	}
	return err
}

// WriteScratchLog is WriteLog under ScratchLogName. After an error it leaves no file.
func WriteScratchLog(folder disk.Folder, size int64, fill func(*LogWriter) error) error {
	err := WriteLog(folder, ScratchLogName, size, fill)
	if err == nil {
		return nil
	}
	// On a read-only file system, removing even a missing file would add a second error.
	if present, failure := folder.Has(ScratchLogName); !present && failure == nil {
		return err
	}
	return errors.Join(err, disk.RemoveIfPresent(folder, ScratchLogName))
}

// WriteLog makes a new log of at least the given size, with the records that fill adds.
// A nil fill leaves it empty. After an error the file may be left, incomplete.
func WriteLog(folder disk.Folder, name string, size int64, fill func(*LogWriter) error) error {
	file, err := folder.Create(name)
	if err != nil {
		return err
	}
	err = ringlog.Format(file, max(ringlog.MinSize, size))
	if err == nil && fill != nil {
		err = fillLog(file, fill)
	}
	return errors.Join(err, file.Close())
}

// fillLog adds records to an empty log, and leaves it the reserve that an Engine relies on.
func fillLog(file ringlog.File, fill func(*LogWriter) error) error {
	log, _, err := ringlog.Open(file)
	if err != nil {
		return err
	}
	w := &LogWriter{log: log}
	if err := fill(w); err != nil {
		return err
	}
	if err := w.ensureFree(newLiveBytes(log.SegmentSize()).reserve(w.largest) + log.SegmentSize()); err != nil {
		return err
	}
	return log.Stop()
}

// A LogWriter appends records to a new log, and grows the file as it goes.
type LogWriter struct {
	log     *ringlog.Log
	largest int64
	flushed ringlog.Pos
}

// Raise gives the log the format version of the records that are to be added.
func (w *LogWriter) Raise(version uint32) error { return w.log.Raise(version) }

// Add appends one record.
func (w *LogWriter) Add(payload []byte) error {
	size := int64(ringlog.Overhead + len(payload))
	w.largest = max(w.largest, size)
	if err := w.ensureFree(size); err != nil {
		return err
	}
	if _, err := w.log.Append(payload); err != nil || w.log.End()-w.flushed < groupBytes {
		return err
	}
	w.flushed = w.log.End()
	return w.log.Flush()
}

func (w *LogWriter) ensureFree(free int64) error {
	for w.log.Free() < free {
		if err := w.log.Resize(w.log.Size() + w.log.SlotSize()); err != nil {
			return err
		}
	}
	return nil
}
