package ring

import (
	"maps"
	"slices"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/codec"
	"github.com/titanicmq/titanic/store/internal/index"
)

// liveBytes counts the bytes of the records that are still needed, by the segment in which
// each record starts.
//
// A segment with no live bytes can be released without being read. A segment with live
// bytes is never released, whatever a damaged index says about its records.
type liveBytes struct {
	segmentSize int64
	total       int64
	// notes is the part of total that is notes of jobs that have a body; see index.Entry. The
	// cleaner has to copy such a note's content along with the body, long before the note's
	// own segment is released. So the reserve includes them.
	notes    int64
	segments map[int64]segmentUse
	lowest   int64           // no segment before it has live records
	large    map[int64]int64 // counts the records that are longer than a segment, by segmentsFor their size
}

// A segmentUse describes the live records that start in one segment.
type segmentUse struct {
	from  ringlog.Pos // the position of a record, before which nothing in the segment is live
	bytes int64
}

func newLiveBytes(segmentSize int64) *liveBytes {
	return &liveBytes{segmentSize: segmentSize, segments: map[int64]segmentUse{}, large: map[int64]int64{}}
}

func (l *liveBytes) segmentOf(p ringlog.Pos) int64 { return int64(p) / l.segmentSize }

// segmentsFor rounds a size up to a number of whole segments.
func (l *liveBytes) segmentsFor(size int64) int64 { return (size + l.segmentSize - 1) / l.segmentSize }

// replace counts the records of next in the place of those of old.
func (l *liveBytes) replace(old, next *index.Entry) {
	l.notes += noteBesideBody(next) - noteBesideBody(old)
	for _, spans := range [][2]ringlog.Span{{old.Body, next.Body}, {old.Note, next.Note}} {
		if spans[0] != spans[1] {
			l.count(spans[1], +1)
			l.count(spans[0], -1)
		}
	}
}

func noteBesideBody(e *index.Entry) int64 {
	if e.Body.Size == 0 {
		return 0
	}
	return int64(e.Note.Size)
}

func (l *liveBytes) count(s ringlog.Span, sign int64) {
	if s.Size == 0 {
		return
	}
	size, segment := int64(s.Size), l.segmentOf(s.Pos)
	l.total += sign * size
	if len(l.segments) == 0 || segment < l.lowest {
		l.lowest = segment
	}
	t, ok := l.segments[segment]
	if !ok {
		t.from = s.Pos
	}
	t.bytes += sign * size
	l.segments[segment] = t
	if t.bytes == 0 {
		delete(l.segments, segment)
	}
	if n := l.segmentsFor(size); n > 1 {
		l.large[n] += sign
		if l.large[n] == 0 {
			delete(l.large, n)
		}
	}
}

// oldest returns a record's position before which nothing is live.
func (l *liveBytes) oldest() (p ringlog.Pos, anyLive bool) {
	for ; len(l.segments) > 0; l.lowest++ {
		if t, ok := l.segments[l.lowest]; ok {
			return t.from, true
		}
	}
	return 0, false
}

// advance notes that nothing in a segment is live before p. It reports whether the segment
// still has any live record.
func (l *liveBytes) advance(segment int64, p ringlog.Pos) bool {
	t, ok := l.segments[segment]
	if ok {
		l.segments[segment] = segmentUse{p, t.bytes}
	}
	return ok
}

// reserve is the room that must stay free for the cleaner. It is enough to copy the
// largest live record, or a new one of the given size, and every note. Two segments are
// added: one because room is released only in whole segments, and one as a margin.
func (l *liveBytes) reserve(size int64) int64 {
	longest := max(1, l.segmentsFor(size))
	for n := range l.large {
		longest = max(longest, n)
	}
	return (longest+2)*l.segmentSize + l.notes
}

func (l *liveBytes) appendTo(b []byte) []byte {
	b = codec.AppendNumbers(b, int64(len(l.segments)), int64(len(l.large)), l.notes)
	for _, segment := range slices.Sorted(maps.Keys(l.segments)) {
		t := l.segments[segment]
		b = codec.AppendNumbers(b, segment, int64(t.from)-segment*l.segmentSize, t.bytes)
	}
	for n, count := range l.large {
		b = codec.AppendNumbers(b, n, count)
	}
	return b
}

func decodeLiveBytes(d *codec.Decoder, segmentSize int64) *liveBytes {
	l := newLiveBytes(segmentSize)
	segments, large := d.Number(), d.Number()
	l.notes = int64(d.Number())
	for i := uint64(0); i < segments && d.Err() == nil; i++ {
		segment := int64(d.Number())
		if i == 0 {
			l.lowest = segment
		}
		t := segmentUse{ringlog.Pos(segment*segmentSize + int64(d.Number())), int64(d.Number())}
		l.segments[segment] = t
		l.total += t.bytes
	}
	for ; large > 0 && d.Err() == nil; large-- {
		n := int64(d.Number())
		l.large[n] = int64(d.Number())
	}
	return l
}
