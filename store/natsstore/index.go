package natsstore

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// overhead is about what JetStream stores for a job besides its body.
const overhead = 220

// An index has the newest slot of each item that this node has come across, by
// following the streams or ahead of that, through its own calls.
type index struct {
	node      string
	lastOrder atomic.Uint64
	bytes     atomic.Int64

	// updating is held from a change until its event has been reported.
	updating sync.Mutex
	reports  []func(store.Event)
	event    store.Event

	mu     sync.RWMutex
	slots  map[uuid.UUID]*slot // with a tombstone only until the stream has been followed to it
	lists  lists
	shards []followed
}

// progress is how far a stream has been followed.
type progress struct {
	reading  uint32 // counts the times that it was begun again
	position uint64
	end      uint64 // the last position that had nothing after it
	beats    uint64 // this node's own heartbeats that counted
}

type followed struct {
	progress
	sweepAt uint64 // if set, a slot that this reading has not marked by then is gone
	silence map[string]int
	counted time.Time // when the last own heartbeat that counts was stored
	leases  map[uuid.UUID]*slot
}

func newIndex(node string, shards int) *index {
	x := &index{node: node, slots: map[uuid.UUID]*slot{}, lists: newLists(), shards: make([]followed, shards)}
	for i := range x.shards {
		x.shards[i] = followed{silence: map[string]int{}, leases: map[uuid.UUID]*slot{}}
	}
	return x
}

func (x *index) shardOf(id uuid.UUID) *followed { return &x.shards[shardNumber(id, len(x.shards))] }

func (x *index) watch(report func(store.Event)) {
	x.updating.Lock()
	defer x.updating.Unlock()
	x.reports = append(x.reports, report)
}

func (x *index) update(change func()) {
	x.updating.Lock()
	defer x.updating.Unlock()
	x.mu.Lock()
	change()
	x.mu.Unlock()
	if len(x.event.Jobs)+len(x.event.Configured) > 0 {
		for _, report := range x.reports {
			report(x.event)
		}
		x.event = store.Event{}
	}
}

func (x *index) get(id uuid.UUID) *slot {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if s := x.slots[id]; s != nil {
		return s
	}
	return vacant(id, 0)
}

func (x *index) progress(shard int) progress {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.shards[shard].progress
}

// learn takes a slot that was written or fetched, and returns it as this node sees it.
func (x *index) learn(s *slot) (seen *slot) {
	x.update(func() {
		f := x.shardOf(s.ID)
		s.Node = x.ifAlive(f, s.lessee)
		switch seen = x.slots[s.ID]; {
		case seen != nil && seen.seq == s.seq:
			return
		case s.seq > f.position && (seen == nil || s.seq > seen.seq):
			x.put(s)
		}
		seen = s
	})
	return seen
}

// follow takes a stream's next message, unless that is from an earlier reading.
func (x *index) follow(shard int, reading uint32, d delivery) (taken bool) {
	x.update(func() {
		f := &x.shards[shard]
		if taken = f.reading == reading; !taken || d.seq <= f.position {
			return
		}
		if f.position = d.seq; d.isEnd {
			f.end = d.seq
		}
		if d.node != "" {
			x.hear(f, &d)
		}
		if d.slot != nil {
			x.arrive(f, d.slot)
		}
		if f.sweepAt != 0 && f.position >= f.sweepAt {
			x.sweep(f)
		}
	})
	return taken
}

func (x *index) arrive(f *followed, s *slot) {
	if old := x.slots[s.ID]; old == nil || s.seq > old.seq {
		s.Node = x.ifAlive(f, s.lessee)
		x.put(s)
	} else if old.mark = f.reading; s.seq < old.seq {
		return
	}
	if !s.Exists() {
		delete(x.slots, s.ID)
	}
}

// reread has a stream followed from its start. Whatever does not turn up by the given place is dropped.
func (x *index) reread(shard int, until uint64) {
	x.update(func() {
		f := &x.shards[shard]
		f.progress, f.sweepAt = progress{reading: f.reading + 1, beats: f.beats}, until
	})
}

func (x *index) sweep(f *followed) {
	f.sweepAt = 0
	for id, s := range x.slots {
		if x.shardOf(id) == f && s.mark != f.reading {
			x.put(vacant(id, 0))
			delete(x.slots, id)
		}
	}
}

// alter changes an Item for this node alone, if its slot is still the given one.
func (x *index) alter(old *slot, item *store.Item) (changed bool) {
	x.update(func() {
		if changed = x.slots[old.ID] == old; changed {
			x.restate(old, item)
		}
	})
	return changed
}

func (x *index) restate(old *slot, item *store.Item) {
	next := &slot{Item: *item, seq: old.seq, lessee: old.lessee, size: old.size}
	x.put(next)
	next.mark = old.mark
}

func (x *index) put(s *slot) {
	f, old := x.shardOf(s.ID), x.slots[s.ID]
	if old == nil {
		old = vacant(s.ID, 0)
	}
	s.mark, x.slots[s.ID] = f.reading, s
	x.lists.replace(old, s)
	x.bytes.Add(s.weight() - old.weight())
	x.lastOrder.Store(max(x.lastOrder.Load(), s.Order))
	if delete(f.leases, s.ID); s.lessee != "" {
		f.leases[s.ID] = s
	}
	x.tell(old, s)
}

func (s *slot) weight() int64 {
	if !s.Exists() {
		return 0
	}
	return int64(s.size) + overhead
}

// tell adds to the event. The stream may have passed over a close and a submit in between.
func (x *index) tell(old, s *slot) {
	e, isSame := &x.event, old.Exists() && s.Exists() && old.Ref == s.Ref
	switch {
	case old.IsSettings():
		e.Configured = append(e.Configured, old.Service)
		return
	case s.IsSettings():
		e.Configured = append(e.Configured, s.Service)
		return
	case old.Exists() && !isSame:
		e.Jobs = append(e.Jobs, &store.Job{Ref: old.Ref, Service: old.Service, State: store.Closed})
	}
	if s.Exists() {
		e.Jobs = append(e.Jobs, &s.Job)
	}
	if s.IsJob() && !isSame {
		e.Submitted = append(e.Submitted, &s.Job)
	}
}

func (x *index) inventory() []store.Ref {
	x.mu.RLock()
	defer x.mu.RUnlock()
	refs := make([]store.Ref, 0, len(x.slots))
	for _, s := range x.slots {
		if s.Exists() {
			refs = append(refs, s.Ref)
		}
	}
	return refs
}
