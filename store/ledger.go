package store

import (
	"maps"
	"slices"

	"github.com/titanicmq/titanic/ringlog"
)

// A ledger counts the live bytes of the log, by the segment in which each
// record starts. Segments with none are released unread; and one is never
// released while the ledger says otherwise, whatever a damaged index says.
type ledger struct {
	segmentSize int64
	live        int64
	// notes is the part of live that is notes of jobs with a body. The cleaner has to
	// copy a note along with its body, long before it comes to free the note itself.
	notes    int64
	segments map[int64]tally
	lowest   int64           // no segment before it has a tally
	large    map[int64]int64 // how many records there are of each length over one segment
}

type tally struct {
	from  ringlog.Pos // a record's position, with nothing live before it in the segment
	bytes int64
}

func newLedger(segmentSize int64) *ledger {
	return &ledger{segmentSize: segmentSize, segments: map[int64]tally{}, large: map[int64]int64{}}
}

func (l *ledger) segmentOf(p ringlog.Pos) int64 { return int64(p) / l.segmentSize }

// length is a size in whole segments.
func (l *ledger) length(size int64) int64 { return (size + l.segmentSize - 1) / l.segmentSize }

func (l *ledger) replace(old, next *entry) {
	l.notes += next.noteBesideBody() - old.noteBesideBody()
	for _, spans := range [][2]ringlog.Span{{old.body, next.body}, {old.note, next.note}} {
		if spans[0] != spans[1] {
			l.count(spans[1], +1)
			l.count(spans[0], -1)
		}
	}
}

func (l *ledger) count(s ringlog.Span, sign int64) {
	if s.Size == 0 {
		return
	}
	size, segment := int64(s.Size), l.segmentOf(s.Pos)
	l.live += sign * size
	if len(l.segments) == 0 || segment < l.lowest {
		l.lowest = segment
	}
	t, ok := l.segments[segment]
	if !ok {
		t.from = s.Pos
	}
	t.bytes += sign * size
	if l.segments[segment] = t; t.bytes == 0 {
		delete(l.segments, segment)
	}
	if n := l.length(size); n > 1 {
		if l.large[n] += sign; l.large[n] == 0 {
			delete(l.large, n)
		}
	}
}

// oldest returns a record's position before which nothing is live.
func (l *ledger) oldest() (p ringlog.Pos, anyLive bool) {
	for ; len(l.segments) > 0; l.lowest++ {
		if t, ok := l.segments[l.lowest]; ok {
			return t.from, true
		}
	}
	return 0, false
}

// pass notes that nothing in a segment is live before p, and reports whether
// anything in it is live at all.
func (l *ledger) pass(segment int64, p ringlog.Pos) bool {
	t, ok := l.segments[segment]
	if ok {
		l.segments[segment] = tally{p, t.bytes}
	}
	return ok
}

// reserve is the room that must stay free so that any live record, or one of
// the given size, can be copied forward, and every note. Space comes back in
// whole segments, which can hold up one; a second is margin.
func (l *ledger) reserve(size int64) int64 {
	longest := max(1, l.length(size))
	for n := range l.large {
		longest = max(longest, n)
	}
	return (longest+2)*l.segmentSize + l.notes
}

func (l *ledger) appendTo(b []byte) []byte {
	b = appendNumbers(b, int64(len(l.segments)), int64(len(l.large)), l.notes)
	for _, segment := range slices.Sorted(maps.Keys(l.segments)) {
		t := l.segments[segment]
		b = appendNumbers(b, segment, int64(t.from)-segment*l.segmentSize, t.bytes)
	}
	for n, count := range l.large {
		b = appendNumbers(b, n, count)
	}
	return b
}

func (d *decoder) ledger(segmentSize int64) *ledger {
	l := newLedger(segmentSize)
	segments, large := d.number(), d.number()
	l.notes = int64(d.number())
	for i := uint64(0); i < segments && d.err == nil; i++ {
		segment := int64(d.number())
		if i == 0 {
			l.lowest = segment
		}
		t := tally{ringlog.Pos(segment*segmentSize + int64(d.number())), int64(d.number())}
		l.segments[segment] = t
		l.live += t.bytes
	}
	for ; large > 0 && d.err == nil; large-- {
		n := int64(d.number())
		l.large[n] = int64(d.number())
	}
	return l
}
