package natsstore

import (
	"maps"
	"slices"

	"github.com/titanicmq/titanic/store"
)

// lapseBeats is how many of its own heartbeats a node sees in a stream, with
// none of another's among them, before it takes that one for dead. So no clocks
// are compared, and no lease lapses while the stream itself is down.
const lapseBeats = 5

// ifAlive returns a lessee's name, or "" if it is dead. One that was never heard gets its full time.
func (x *index) ifAlive(f *followed, node string) string {
	if node == "" || node == x.node {
		return node
	}
	silence := f.silence[node]
	if f.silence[node] = silence; silence >= lapseBeats {
		return ""
	}
	return node
}

// hear takes a heartbeat, or a node's farewell.
func (x *index) hear(f *followed, d *delivery) {
	switch node, was := d.node, f.silence[d.node]; {
	case node == x.node && d.at.Sub(f.counted).Abs() < beatInterval*3/4: // an extra one, or some that were held up
		return
	case node == x.node:
		f.counted = d.at
		for other := range f.silence {
			f.silence[other]++
		}
	case !d.alive:
		f.silence[node] = lapseBeats
	default:
		if f.silence[node] = 0; was < lapseBeats {
			return
		}
	}
	lessees := map[string]bool{}
	for _, s := range f.leases {
		lessees[s.lessee] = true
		if item := s.Item; item.Node != x.ifAlive(f, s.lessee) {
			item.Node = x.ifAlive(f, s.lessee)
			x.restate(s, &item)
		}
	}
	maps.DeleteFunc(f.silence, func(node string, silence int) bool { return silence >= lapseBeats && !lessees[node] })
}

// Node implements store.Shared.
func (s *Store) Node() string { return s.node }

// Leased implements store.Shared.
func (s *Store) Leased() (jobs []store.Job) {
	s.index.mu.RLock()
	defer s.index.mu.RUnlock()
	for i := range s.index.shards {
		for _, leased := range s.index.shards[i].leases {
			if leased.Node != "" {
				jobs = append(jobs, leased.Job)
			}
		}
	}
	return jobs
}

// nodes lists those that are alive, this one included.
func (x *index) nodes() []string {
	x.mu.RLock()
	defer x.mu.RUnlock()
	alive := []string{x.node}
	for i := range x.shards {
		for node, silence := range x.shards[i].silence {
			if silence < lapseBeats {
				alive = append(alive, node)
			}
		}
	}
	slices.Sort(alive)
	return slices.Compact(alive)
}
