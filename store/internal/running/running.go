// Package running keeps the list of running jobs in a file beside the ring.
//
// The file has a CRC-32C of the rest of the list, the number of jobs, and then each job's UUID and
// order. The first two are 32 bits and an order is 64, all big-endian. Bytes after the list are
// left over from a longer one. The file is written in place and never synced, since the list is
// only a hint: one that fails its checksum counts as empty.
package running

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"log/slog"
	"sync"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/job"
)

// FileName is that of the file in the data folder.
const FileName = "running"

const headerSize, jobSize = 8, 24

// A List is safe for concurrent use. Its zero value has no file.
type List struct {
	folder disk.Folder
	log    *slog.Logger
	writer sync.WaitGroup
	// These belong to the writer.
	file   disk.File // nil until there has been a job
	warned bool

	mu                       sync.Mutex
	jobs                     []job.Ref
	changed, writing, closed bool
}

// Open reads the list in a folder.
func Open(folder disk.Folder, log *slog.Logger) *List {
	l := &List{folder: folder, log: log}
	if file, err := folder.Open(FileName); err == nil {
		l.file, l.jobs = file, read(file)
	}
	return l
}

func read(file disk.File) (jobs []job.Ref) {
	size, _ := file.Size() // after an error there is nothing to read
	b, err := io.ReadAll(io.NewSectionReader(file, 0, size))
	if err != nil || len(b) < headerSize {
		return nil
	}
	end := headerSize + jobSize*int64(binary.BigEndian.Uint32(b[4:]))
	if end > int64(len(b)) || crc32.Checksum(b[4:end], codec.Castagnoli) != binary.BigEndian.Uint32(b) {
		return nil
	}
	for b = b[headerSize:end]; len(b) > 0; b = b[jobSize:] {
		jobs = append(jobs, job.Ref{ID: [16]byte(b), Order: binary.BigEndian.Uint64(b[16:])})
	}
	return jobs
}

func encode(jobs []job.Ref) []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 4, headerSize+jobSize*len(jobs)), uint32(len(jobs)))
	for _, ref := range jobs {
		b = binary.BigEndian.AppendUint64(append(b, ref.ID[:]...), ref.Order)
	}
	binary.BigEndian.PutUint32(b, crc32.Checksum(b[4:], codec.Castagnoli))
	return b
}

// Get returns the list.
func (l *List) Get() []job.Ref {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.jobs
}

// Set replaces the list, and has it written in the background.
func (l *List) Set(jobs []job.Ref) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.jobs, l.changed = jobs, true; l.folder != nil && !l.writing && !l.closed {
		l.writing = true
		l.writer.Go(l.writeChanges)
	}
}

func (l *List) writeChanges() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.changed {
		jobs := l.jobs
		l.changed = false
		l.mu.Unlock()
		l.warnOnce(l.write(jobs))
		l.mu.Lock()
	}
	l.writing = false
}

func (l *List) write(jobs []job.Ref) (err error) {
	if l.file == nil && len(jobs) == 0 {
		return nil
	}
	if l.file == nil {
		if l.file, err = l.folder.Create(FileName); err != nil {
			return err
		}
	}
	_, err = l.file.WriteAt(encode(jobs), 0)
	return err
}

func (l *List) warnOnce(err error) {
	if err != nil && !l.warned {
		l.warned = true
		l.log.Warn("the list of running jobs cannot be kept, so a restart may start some of them twice", "error", err)
	}
}

// Close waits for the last list to be written. If that is empty, it removes the file.
func (l *List) Close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	if l.writer.Wait(); l.file == nil {
		return
	}
	err := l.file.Close()
	if len(l.Get()) == 0 {
		err = errors.Join(err, disk.RemoveIfPresent(l.folder, FileName))
	}
	l.warnOnce(err)
}
