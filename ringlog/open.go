package ringlog

// A Recovery tells what Open found.
type Recovery struct {
	// Clean is true if the log was last left through Stop.
	Clean bool
	// Torn is how many bytes of unsynced records were dropped from the end, as
	// far as their headers could be read.
	Torn int64
	// Mended lists the spare copies of headers and labels that were rewritten.
	Mended []*DamageError
}

// Open recovers a log for writing. It fails with a *DamageError if it meets
// damage to synced data, and then changes nothing. It reads only the records
// after the last Mark; Read and Scan verify the others.
func Open(file File) (*Log, Recovery, error) {
	s, err := inspectFile(file)
	if err != nil {
		return nil, Recovery{}, err
	}
	for _, d := range s.damage {
		if !d.Spare {
			return nil, Recovery{}, d
		}
	}
	recovery := Recovery{Clean: s.header.clean, Torn: s.torn, Mended: s.damage}

	// Each step can be cut short and done again. Only when all are durable
	// does the new epoch begin.
	if err := s.rewriteUnsynced(); err != nil {
		return nil, Recovery{}, err
	}
	s.repairLabels()
	if err := s.sync(); err != nil {
		return nil, Recovery{}, err
	}
	if s.header.epoch == 0 { // as Format left it
		s.firstUnwritten = s.header.slots
	}
	s.header.epoch++
	s.header.epochStart, s.header.clean = s.written, false
	if err := s.commitHeader(); err != nil {
		return nil, Recovery{}, err
	}
	if s.fileSize > s.Size() { // a resize was cut short
		if err := s.truncate(s.Size()); err != nil {
			return nil, Recovery{}, err
		}
	}
	return s.Log, recovery, nil
}

// rewriteUnsynced writes again what is not known to be synced: the newest records, and the
// current copy of the header. If the last process died of a failed sync, they may be in the
// system's cache, marked clean, and not on disk. That copy must be on disk before the other
// is overwritten.
func (s *inspection) rewriteUnsynced() error {
	s.write(s.header.encode(), int64(s.current)*headerSpacing)
	for pos := s.knownSynced; pos < s.written; {
		offset, room, _ := s.locate(pos)
		b, err := readBlock(s.file, offset, int(min(Pos(room), s.written-pos)))
		if err != nil {
			return err
		}
		s.write(b, offset)
		pos += Pos(len(b))
	}
	return nil
}

// repairLabels frees the slots of abandoned segments, whose numbers will be
// used again, and makes sure that all others have both labels on disk.
func (s *inspection) repairLabels() {
	for segment := s.segmentOf(s.tail); len(s.labels) > 0; segment++ {
		found, ok := s.labels[segment]
		delete(s.labels, segment)
		switch start := s.segmentStart(segment); {
		case !ok:
		case start >= s.written:
			s.writeLabels(found.slot, make([]byte, labelSize))
			s.used[found.slot] = false
			delete(s.slots, segment)
		case start >= s.knownSynced || !found.both:
			s.writeLabels(found.slot, found.label.encode())
		}
	}
}
