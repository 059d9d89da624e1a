package ringlog

import (
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/internal/disk"
)

// slotsWanted is how many slots a new file gets, where the bounds on their size allow.
const slotsWanted = 64

// Format makes an empty file into an empty log of the given size, rounded down
// to whole slots, and syncs it. Give the file its final name only afterwards.
func Format(file File, size int64) error {
	if size < MinSize {
		return fmt.Errorf("a log of %d bytes is below the minimum of %d", size, MinSize)
	}
	h := header{version: Version, slotSize: minSlotSize, clean: true}
	for h.slotSize < maxSlotSize && 2*h.slotSize*slotsWanted <= size {
		h.slotSize *= 2
	}
	h.slots = size/h.slotSize - 1
	rand.Read(h.id[:])
	l := newLog(file, h)
	if err := disk.Zero(file, 0, l.Size()); err != nil {
		return fmt.Errorf("preallocate the log: %w", err)
	}
	return l.commitHeader()
}

func newLog(file File, h header) *Log {
	return &Log{
		file: file, header: h, seed: checksum(h.id[:]), segment: h.slotSize - 2*labelSize,
		tail: h.tail, synced: h.synced, written: h.synced, slots: map[int64]int64{},
	}
}

// Size is the size of the file.
func (l *Log) Size() int64 { return l.slotOffset(l.header.slots) }

// SlotSize is the unit in which the file grows and shrinks.
func (l *Log) SlotSize() int64 { return l.header.slotSize }

// SegmentSize is how many bytes of the stream a slot holds.
func (l *Log) SegmentSize() int64 { return l.segment }

// CapacityAt is how many bytes of the stream a file of the given size would hold.
func (l *Log) CapacityAt(size int64) int64 { return (size/l.header.slotSize - 1) * l.segment }

// Free is how many bytes can be appended now.
func (l *Log) Free() int64 {
	return (l.segmentOf(l.tail)+l.header.slots)*l.segment - int64(l.End())
}

// Extent is the smallest size that cuts off no slot in use. New segments take
// the first free slot, so it falls as records are released.
func (l *Log) Extent() int64 {
	n := len(l.used)
	for n > 0 && !l.used[n-1] {
		n--
	}
	return l.slotOffset(int64(n))
}

// Release gives up the records before a position, which must be that of a
// record or End. Everything appended so far is synced first.
func (l *Log) Release(to Pos) error {
	if to < l.tail || to > l.End() {
		return fmt.Errorf("position %d is outside the log, which runs from %d to %d", to, l.tail, l.End())
	}
	l.header.tail = to
	if err := l.commitHeader(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for segment := l.segmentOf(l.tail); segment < l.segmentOf(to); segment++ {
		l.used[l.slots[segment]] = false
		delete(l.slots, segment)
	}
	l.tail = to
	return nil
}

// Resize grows or shrinks the file to whole slots, but not below Extent. If the
// file system is full it changes nothing and returns ErrNoSpace.
func (l *Log) Resize(size int64) error {
	l.verifyFile()
	if err := l.Sync(); err != nil {
		return err
	}
	old := l.Size()
	size = max(size-size%l.header.slotSize, l.Extent(), 2*l.header.slotSize)
	// The header never promises more slots than the file durably has.
	if size > old {
		if err := l.file.Reserve(old, size); disk.IsFull(err) {
			if err := l.truncate(old); err != nil {
				return err
			}
			return ErrNoSpace
		} else if err != nil {
			l.err = fmt.Errorf("grow the log: %w", err)
		}
		if err := l.sync(); err != nil {
			return err
		}
	}
	l.header.slots = size/l.header.slotSize - 1
	l.firstUnwritten = min(l.firstUnwritten, l.header.slots)
	if err := l.commitHeader(); err != nil || size >= old {
		return err
	}
	return l.truncate(size)
}

func (l *Log) truncate(size int64) error {
	if err := l.file.Truncate(size); err != nil {
		l.err = fmt.Errorf("truncate the log: %w", err)
	}
	return l.err
}

// beginSegment finds a slot for a segment, in the course of a flush of the given size.
func (l *Log) beginSegment(segment int64, flushing int) {
	slot := slices.Index(l.used, false)
	if slot < 0 {
		slot = len(l.used) // within the file, since Append checked Free
	}
	if int64(slot) == l.header.slots-1 { // writing the last label would hide that the file was cut short
		l.verifyFile()
	}
	l.zeroIfUnwritten(int64(slot), flushing)
	l.mu.Lock()
	l.assign(segment, int64(slot))
	l.mu.Unlock()
	l.writeLabels(int64(slot), label{l.header.id, segment, l.tail, l.header.slotSize, l.header.epoch}.encode())
}

// zeroIfUnwritten writes zeros to a slot before its first use, because a sync into
// blocks that are only reserved also waits for the file system's journal. It skips that
// if a few flushes will fill the slot, since writing it twice then costs more.
func (l *Log) zeroIfUnwritten(slot int64, flushing int) {
	const fewFlushes = 8
	if slot >= l.firstUnwritten && int64(flushing)*fewFlushes < l.segment {
		if err := disk.Zero(l.file, l.slotOffset(slot), l.slotOffset(slot+1)); err != nil {
			l.err = fmt.Errorf("write the log: %w", err)
		}
	}
}

func (l *Log) assign(segment, slot int64) {
	for int64(len(l.used)) <= slot {
		l.used = append(l.used, false)
	}
	l.used[slot], l.slots[segment], l.firstUnwritten = true, slot, max(l.firstUnwritten, slot+1)
}

func (l *Log) writeLabels(slot int64, b []byte) {
	for _, offset := range l.labelOffsets(slot) {
		l.write(b, offset)
	}
}

func (l *Log) labelOffsets(slot int64) [2]int64 {
	return [2]int64{l.slotOffset(slot), l.slotOffset(slot+1) - labelSize}
}

func (l *Log) slotOffset(slot int64) int64 { return (slot + 1) * l.header.slotSize }

func (l *Log) segmentOf(p Pos) int64 { return int64(p) / l.segment }

func (l *Log) segmentStart(segment int64) Pos { return Pos(segment * l.segment) }

// locate returns the file offset of a position, and the room left in its segment.
func (l *Log) locate(p Pos) (offset int64, room int, ok bool) {
	slot, ok := l.slots[l.segmentOf(p)]
	within := int64(p) % l.segment
	return l.slotOffset(slot) + labelSize + within, int(l.segment - within), ok
}
