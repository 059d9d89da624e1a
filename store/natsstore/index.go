package natsstore

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// overhead is about what JetStream stores for a job besides its body.
const overhead = 220

// An index has the newest message of each item that this node has seen. It gets most by
// following the streams, and some earlier than that from this node's own calls.
type index struct {
	node      string
	lastOrder atomic.Uint64
	bytes     atomic.Int64

	// updating is held from a change until its event has been reported.
	updating sync.Mutex
	reports  []func(job.Event)
	event    job.Event

	mu     sync.RWMutex
	items  map[uuid.UUID]*itemMessage // a tombstone stays only until the stream has been followed up to it
	lists  lists
	shards []streamState
	// outdated has the nodes whose heartbeats said that they have only the first format version, and when
	// this node last heard them, if it did.
	outdated map[string]time.Time
}

// progress is how far a stream has been followed.
type progress struct {
	pass       uint32 // counts how often the stream has been read again from its beginning
	position   uint64
	end        uint64 // the last position that had nothing after it
	heartbeats uint64 // this node's own heartbeats that counted
}

// A streamState is what the index knows of one stream.
type streamState struct {
	progress
	sweepAt uint64         // if set, an item that this pass has not met by this position is gone
	missed  map[string]int // by node; see maxMissedHeartbeats
	counted time.Time      // when the last own heartbeat that counts was stored
	leases  map[uuid.UUID]*itemMessage
}

func newIndex(node string, shards int) *index {
	x := &index{node: node, items: map[uuid.UUID]*itemMessage{}, lists: newLists(), shards: make([]streamState, shards), outdated: map[string]time.Time{}}
	for i := range x.shards {
		x.shards[i] = streamState{missed: map[string]int{}, leases: map[uuid.UUID]*itemMessage{}}
	}
	return x
}

func (x *index) shardOf(id uuid.UUID) *streamState { return &x.shards[shardNumber(id, len(x.shards))] }

func (x *index) watch(report func(job.Event)) {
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
	if !x.event.IsEmpty() {
		for _, report := range x.reports {
			report(x.event)
		}
		x.event = job.Event{}
	}
}

func (x *index) get(id uuid.UUID) *itemMessage {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if s := x.items[id]; s != nil {
		return s
	}
	return emptyMessage(id, 0)
}

func (x *index) progress(shard int) progress {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.shards[shard].progress
}

// learn takes a message that this node has written or fetched, and returns it as this node
// sees it.
func (x *index) learn(s *itemMessage) (seen *itemMessage) {
	x.update(func() {
		f := x.shardOf(s.ID)
		s.Node = x.ifAlive(f, s.leaseHolder)
		seen = x.items[s.ID]
		if seen != nil && seen.seq == s.seq {
			return
		}
		if s.seq > f.position && (seen == nil || s.seq > seen.seq) {
			x.put(s)
		}
		seen = s
	})
	return seen
}

// follow takes a stream's next message, unless that is from an earlier pass.
func (x *index) follow(shard int, pass uint32, d delivery) (taken bool) {
	x.update(func() {
		f := &x.shards[shard]
		taken = f.pass == pass
		if !taken || d.seq <= f.position {
			return
		}
		f.position = d.seq
		if d.isEnd {
			f.end = d.seq
		}
		if d.node != "" {
			x.noteFormat(f, &d)
			x.applyHeartbeat(f, &d)
		}
		if d.itemMessage != nil {
			x.applyMessage(f, d.itemMessage)
		}
		if f.sweepAt != 0 && f.position >= f.sweepAt {
			x.sweep(f)
		}
	})
	return taken
}

func (x *index) applyMessage(f *streamState, s *itemMessage) {
	if old := x.items[s.ID]; old == nil || s.seq > old.seq {
		s.Node = x.ifAlive(f, s.leaseHolder)
		x.put(s)
	} else {
		old.seenInPass = f.pass
		if s.seq < old.seq {
			return
		}
	}
	if !s.Exists() {
		delete(x.items, s.ID)
	}
}

// reread starts a new pass over a stream from its beginning. Items that this pass has not
// met by the given sequence number are dropped.
func (x *index) reread(shard int, until uint64) {
	x.update(func() {
		f := &x.shards[shard]
		f.progress, f.sweepAt = progress{pass: f.pass + 1, heartbeats: f.heartbeats}, until
	})
}

func (x *index) sweep(f *streamState) {
	f.sweepAt = 0
	for id, s := range x.items {
		if x.shardOf(id) == f && s.seenInPass != f.pass {
			x.put(emptyMessage(id, 0))
			delete(x.items, id)
		}
	}
}

// alter changes an Item in this node's index only, provided that its message is still the
// given one.
func (x *index) alter(old *itemMessage, item *job.Item) (changed bool) {
	x.update(func() {
		changed = x.items[old.ID] == old
		if changed {
			x.replaceItem(old, item)
		}
	})
	return changed
}

func (x *index) replaceItem(old *itemMessage, item *job.Item) {
	next := &itemMessage{Item: *item, seq: old.seq, leaseHolder: old.leaseHolder, size: old.size}
	x.put(next)
	next.seenInPass = old.seenInPass
}

func (x *index) put(s *itemMessage) {
	f, old := x.shardOf(s.ID), x.items[s.ID]
	if old == nil {
		old = emptyMessage(s.ID, 0)
	}
	s.seenInPass, x.items[s.ID] = f.pass, s
	x.lists.replace(old, s)
	x.bytes.Add(s.storedBytes() - old.storedBytes())
	x.lastOrder.Store(max(x.lastOrder.Load(), s.Order))
	delete(f.leases, s.ID)
	if s.leaseHolder != "" {
		f.leases[s.ID] = s
	}
	if !old.isLink(s) {
		x.event.Add(&old.Item, &s.Item)
	}
}

func (s *itemMessage) storedBytes() int64 {
	if !s.Exists() {
		return 0
	}
	return int64(int(s.size)+len(s.After)+len(s.Headers)+len(s.History)) + overhead
}

// isLink reports whether next differs from s only by a job.Link.
func (s *itemMessage) isLink(next *itemMessage) bool {
	if s.Needed == next.Needed && s.ReplyNeeded == next.ReplyNeeded {
		return false
	}
	linked := s.Item
	linked.Needed, linked.ReplyNeeded = next.Needed, next.ReplyNeeded
	return linked == next.Item
}

func (x *index) inventory() []job.Ref {
	x.mu.RLock()
	defer x.mu.RUnlock()
	refs := make([]job.Ref, 0, len(x.items))
	for _, s := range x.items {
		if s.Exists() {
			refs = append(refs, s.Ref)
		}
	}
	return refs
}
