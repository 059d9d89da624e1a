package ringlog

import (
	"errors"
	"fmt"
	"io"
	"math"
)

// An inspection is what reading a file shows, before anything in it is changed.
type inspection struct {
	*Log
	fileSize    int64
	damage      []*DamageError
	labels      map[int64]slotLabels // by segment, for the tail's and all later ones
	knownSynced Pos                  // how far the log is known to have been synced
	torn        int64                // bytes of records past the end that were never synced whole
}

type slotLabels struct {
	slot  int64
	label label
	both  bool
}

// Inspect opens a log for reading only, however damaged it is. It returns the damage to
// the file's headers, labels and size. A Scan from Tail finds the damage to records.
func Inspect(file File) (*Log, []*DamageError, error) {
	s, err := inspectFile(file)
	if err != nil {
		return nil, nil, err
	}
	s.err = errors.New("the log is open for reading only")
	var outsideRecords []*DamageError
	for _, d := range s.damage {
		if d.From == d.To {
			outsideRecords = append(outsideRecords, d)
		}
	}
	return s.Log, outsideRecords, nil
}

func inspectFile(file File) (*inspection, error) {
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	s := &inspection{fileSize: size, labels: map[int64]slotLabels{}}
	if err := s.readHeaders(file); err != nil {
		return nil, err
	}
	if size < s.Size() {
		s.damaged(false, "the file has %d bytes of its %d", size, s.Size())
	}
	if err := s.readLabels(); err != nil {
		return nil, err
	}
	if err := s.findEnd(); err != nil {
		return nil, err
	}
	for segment := s.segmentOf(s.tail); s.segmentStart(segment) < s.knownSynced; segment++ {
		if found, ok := s.labels[segment]; !ok {
			s.damaged(false, "segment %d is missing", segment)
		} else if !found.both {
			s.damaged(true, "one label of segment %d is unreadable", segment)
		}
	}
	return s, nil
}

func (s *inspection) damaged(spare bool, format string, args ...any) {
	s.damage = append(s.damage, &DamageError{What: fmt.Sprintf(format, args...), Spare: spare})
}

// readBlock reads n bytes, taking those past the end of the file for zeros.
func readBlock(file File, offset int64, n int) ([]byte, error) {
	b := make([]byte, n)
	if _, err := file.ReadAt(b, offset); err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("read the log: %w", err)
	}
	return b, nil
}

func (s *inspection) readHeaders(file File) error {
	intact := 0
	for i := range 2 {
		b, err := readBlock(file, int64(i)*headerSpacing, headerSize)
		if err != nil {
			return err
		}
		h, version := decodeHeader(b)
		if version > MaxVersion {
			return &VersionError{version}
		}
		if version == 0 {
			continue
		}
		intact++
		if s.Log == nil || h.generation > s.header.generation {
			s.Log = newLog(file, h)
			s.current = i
		}
	}
	switch {
	case intact == 0:
		return s.guessHeader(file)
	case intact == 1 && s.header.clean: // after a crash it may merely be torn
		s.damaged(true, "one copy of the file header is unreadable")
	}
	return nil
}

// guessHeader reconstructs the header from the labels, when both copies are lost. The tail
// that it finds may be too early, in which case some released records are seen again.
func (s *inspection) guessHeader(file File) error {
	var newest label
	step := int64(minSlotSize)
	for offset := step; offset < s.fileSize; offset += step {
		b, err := readBlock(file, offset, labelSize)
		if err != nil {
			return err
		}
		l, ok := decodeLabel(b)
		if ok && offset%l.slotSize == 0 && (newest.slotSize == 0 || l.id == newest.id && l.segment > newest.segment) {
			newest, step = l, l.slotSize
		}
	}
	if newest.slotSize == 0 {
		return &DamageError{What: "the file has no readable header or label; it is empty, wiped or not a log"}
	}
	s.Log = newLog(file, header{
		version: MaxVersion, id: newest.id, slotSize: newest.slotSize, slots: (s.fileSize - 1) / newest.slotSize,
		epochStart: math.MaxInt64, tail: newest.tail, synced: newest.tail,
	})
	s.damaged(false, "both copies of the file header are unreadable")
	return nil
}

func (s *inspection) readLabels() error {
	first := s.segmentOf(s.tail)
	for slot := int64(0); slot < s.header.slots && s.slotOffset(slot) < s.fileSize; slot++ {
		found := slotLabels{slot: slot, label: label{segment: -1}}
		for _, offset := range s.labelOffsets(slot) {
			b, err := readBlock(s.file, offset, labelSize)
			if err != nil {
				return err
			}
			if l, ok := decodeLabel(b); ok && l.id == s.header.id && !found.label.newer(l) {
				found.label, found.both = l, l == found.label
			}
		}
		// A log has no more segments than slots, but a guessed tail can be a lap too early.
		if segment := found.label.segment; segment >= first && segment-first <= 2*s.header.slots {
			if other, ok := s.labels[segment]; !ok || found.label.newer(other.label) {
				s.labels[segment] = found
			}
		}
	}
	for segment, found := range s.labels {
		s.assign(segment, found.slot)
	}
	return nil
}

// findEnd reads on from the point that the header knows to be synced. The log
// ends at the first bad stretch that no later record knows to be synced.
func (s *inspection) findEnd() error {
	for segment := range s.labels {
		s.written = max(s.written, s.segmentStart(segment+1))
	}
	scanner := s.Scan(s.header.synced)
	var gaps []*DamageError
	for {
		_, err := scanner.Next()
		if gap, ok := errors.AsType[*DamageError](err); ok {
			gap.Remains = nil
			gaps = append(gaps, gap)
		} else if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	s.knownSynced = max(s.header.synced, scanner.synced)
	for _, gap := range gaps {
		if gap.From >= s.knownSynced {
			s.written = gap.From
			break
		}
		s.damage = append(s.damage, gap)
	}
	s.synced, s.torn = s.written, max(0, int64(scanner.furthest-s.written))
	return nil
}
