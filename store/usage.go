package store

import "time"

// UsageArcs is how many equal parts of the ring a Usage describes.
const UsageArcs = 96

// usageAge is how stale a Usage may get under load, since making one reads the whole ledger.
const usageAge = 250 * time.Millisecond

// Usage tells how a Ring's log is used, in bytes. It lags by up to a second.
type Usage struct {
	// Size is that of the file, and MaxSize how far it may grow.
	Size, MaxSize int64
	// Capacity is what the file holds. Used is the part between the oldest
	// record and the newest, and Live the part of that which is still needed.
	Capacity, Used, Live int64
	// Tail is where on the ring the oldest record lies, from 0 to Capacity.
	Tail int64
	// Arcs has the live bytes in each part of the ring, from the oldest record on.
	Arcs [UsageArcs]int64
	// Full means that a submit was refused, and no room has been made since.
	Full bool
	// Rebuilding means that changes wait until the index is rebuilt.
	Rebuilding bool
}

// Usage never waits for the disk.
func (r *Ring) Usage() Usage {
	u := *r.engine.usage.Load()
	u.Rebuilding = r.engine.rebuilding.Load()
	return u
}

func (e *engine) measureIfDue() {
	old := e.usage.Load()
	changed := old.Live != e.ledger.live || old.Used != int64(e.log.End()-e.log.Tail()) || old.Size != e.log.Size()
	if old.Full != e.full() || changed && e.clock().Sub(e.space.measured).Abs() >= usageAge {
		e.measure()
	}
}

func (e *engine) full() bool {
	refused := e.space.refused
	return e.indexStalled() || refused.size == min(e.log.Size(), e.cfg.MaxSize) && refused.live <= e.ledger.live
}

func (e *engine) measure() {
	tail := int64(e.log.Tail())
	u := &Usage{
		Size: e.log.Size(), MaxSize: max(e.cfg.MaxSize, e.log.Size()), Capacity: e.capacity(),
		Used: int64(e.log.End()) - tail, Live: e.ledger.live, Tail: tail % e.capacity(), Full: e.full(),
	}
	arc := u.Capacity/UsageArcs + 1
	for segment, t := range e.ledger.segments {
		// The ledger knows no finer, so the bytes are spread over what is left of their segment.
		from := max(int64(t.from), tail) - tail
		to := min(max((segment+1)*e.ledger.segmentSize-tail, from+t.bytes), u.Used, u.Capacity)
		for at := from; at < to; {
			next := min((at/arc+1)*arc, to)
			u.Arcs[at/arc] += t.bytes * (next - at) / (to - from)
			at = next
		}
	}
	e.usage.Store(u)
	e.space.measured = e.clock()
}
