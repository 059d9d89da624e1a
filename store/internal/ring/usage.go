package ring

import (
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/ringlog"
)

// usageArcs is how many equal parts of the ring a Usage describes.
const usageArcs = 96

// usageAge is how stale a Usage may get under load, since making one visits every segment in use.
const usageAge = 250 * time.Millisecond

// Usage is store.Usage, which documents the fields.
type Usage struct {
	Size, MaxSize        int64
	Capacity, Used, Live int64
	Tail                 int64
	Arcs                 [usageArcs]int64
	Full                 bool
	Rebuilding           bool
}

// Usage returns the latest measurement. It never waits for the writer.
func (e *Engine) Usage() Usage {
	u := *e.meter.latest.Load()
	u.Rebuilding = e.rebuilding.Load()
	return u
}

// A usageMeter lets the writer measure the log, so that readers need only load the result.
type usageMeter struct {
	env       *Env
	log       *ringlog.Log
	jobs      *jobTable
	space     *space
	admission *admission

	latest   atomic.Pointer[Usage]
	measured time.Time
}

func (m *usageMeter) measureIfDue() {
	old := m.latest.Load()
	changed := old.Live != m.jobs.live.total || old.Used != int64(m.log.End()-m.log.Tail()) || old.Size != m.log.Size()
	if old.Full != m.admission.full() || changed && m.env.Clock().Sub(m.measured).Abs() >= usageAge {
		m.measure()
	}
}

func (m *usageMeter) measure() {
	tail := int64(m.log.Tail())
	u := &Usage{
		Size: m.log.Size(), MaxSize: max(m.env.MaxSize, m.log.Size()), Capacity: m.space.capacity(),
		Used: int64(m.log.End()) - tail, Live: m.jobs.live.total, Tail: tail % m.space.capacity(), Full: m.admission.full(),
	}
	arc := u.Capacity/usageArcs + 1
	for segment, t := range m.jobs.live.segments {
		// Only the sum for each segment is known, so it is spread evenly over the part of the
		// segment that can be live.
		from := max(int64(t.from), tail) - tail
		to := min(max((segment+1)*m.jobs.live.segmentSize-tail, from+t.bytes), u.Used, u.Capacity)
		for at := from; at < to; {
			next := min((at/arc+1)*arc, to)
			u.Arcs[at/arc] += t.bytes * (next - at) / (to - from)
			at = next
		}
	}
	m.latest.Store(u)
	m.measured = m.env.Clock()
}
