package ringlog

import (
	"bytes"
	"io"
	"slices"
)

const readAhead = 256 << 10

// A Scanner reads records in order, and finds its way past damage.
type Scanner struct {
	log      *Log
	pos, end Pos
	epoch    uint32 // of the last record; epochs never fall

	window      []byte
	windowStart Pos

	// These come from the record headers seen so far, even of records with damaged payloads:
	// the highest position that one says was synced, and the end of the last record.
	synced, furthest Pos
}

// Scan starts at a record's position and covers what has been flushed so far.
// Appending during a scan is safe, and so is releasing what it has passed.
func (l *Log) Scan(from Pos) *Scanner {
	return &Scanner{log: l, pos: from, end: l.written}
}

// Pos is where the Scanner will read next.
func (s *Scanner) Pos() Pos { return s.pos }

// Next returns a record, whose payload is valid until the next call, or io.EOF.
// After a *DamageError the scan can go on with the next intact record.
func (s *Scanner) Next() (Record, error) {
	if s.pos >= s.end {
		return Record{}, io.EOF
	}
	from := s.pos
	b, err := s.peek(from, Overhead)
	if err != nil {
		return Record{}, err
	}
	h, ok := s.header(b, from)
	if !ok {
		if err := s.seekHeader(); err != nil {
			return Record{}, err
		}
		return Record{}, &DamageError{What: "no valid record header", From: from, To: s.pos}
	}
	span := h.span()
	s.epoch, s.synced, s.furthest = h.epoch, max(s.synced, h.synced), span.End()
	if b, err = s.peek(from, span.Size); err != nil {
		return Record{}, err
	}
	s.pos = min(span.End(), s.end)
	payload := b[Overhead:min(len(b), span.Size)]
	if len(payload) < h.length || checksum(payload) != h.payloadSum {
		return Record{}, &DamageError{What: "a record fails its checksum", From: from, To: s.pos, Remains: bytes.Clone(payload)}
	}
	return Record{span, h.sum, payload}, nil
}

func (s *Scanner) header(b []byte, pos Pos) (recordHeader, bool) {
	if len(b) < Overhead {
		return recordHeader{}, false
	}
	h, ok := decodeRecordHeader(b, s.log.seed, pos)
	if !ok || h.epoch < s.epoch {
		return h, false
	}
	return h, pos < s.log.header.epochStart || h.epoch == s.log.header.epoch
}

// seekHeader moves to the next valid record header, or to the end.
func (s *Scanner) seekHeader() error {
	for s.pos++; s.pos < s.end; {
		b, err := s.peek(s.pos, Overhead)
		if err != nil {
			return err
		}
		if len(b) < Overhead { // a segment is missing
			s.pos = s.log.segmentStart(s.log.segmentOf(s.pos) + 1)
		}
		for ; len(b) >= Overhead; b, s.pos = b[1:], s.pos+1 {
			if Pos(le.Uint64(b[8:])) != s.pos {
				continue
			}
			if _, ok := s.header(b, s.pos); ok {
				return nil
			}
		}
	}
	s.pos = s.end
	return nil
}

// peek returns the stream from a position on: at least n bytes, if there are that many.
func (s *Scanner) peek(from Pos, n int) ([]byte, error) {
	if from < s.windowStart || from+Pos(n) > s.windowStart+Pos(len(s.window)) {
		size := int(min(Pos(max(n, readAhead)), s.end-from))
		s.window = slices.Grow(s.window[:0], size)[:size]
		s.log.mu.RLock()
		got, err := s.log.readStream(s.window, from)
		s.log.mu.RUnlock()
		s.window, s.windowStart = s.window[:got], from
		if err != nil {
			return nil, err
		}
	}
	return s.window[from-s.windowStart:], nil
}
