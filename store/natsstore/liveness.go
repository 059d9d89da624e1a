package natsstore

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/titanicmq/titanic/internal/backoff"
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
		f.beats++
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

// OtherNodes names those that are using the store. Unlike Status, it misses none
// that was alive before the call, and names none that was dead. That takes some
// five seconds, unless it finds sooner that there are none.
func (s *Store) OtherNodes(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, inventoryTime)
	defer cancel()
	// A heartbeat replaces the one before, so those of live nodes are always near the end.
	if err := s.reachEnd(ctx); err != nil {
		return nil, err
	}
	var lapsedAt []uint64
	for i := range s.shards {
		lapsedAt = append(lapsedAt, s.index.progress(i).beats+lapseBeats)
	}
	for {
		pending := slices.ContainsFunc(s.shards, func(sh *shard) bool { return s.index.progress(sh.number).beats < lapsedAt[sh.number] })
		others := slices.DeleteFunc(s.index.nodes(), func(node string) bool { return node == s.node })
		if len(others) == 0 || !pending {
			return others, nil
		}
		if !backoff.Sleep(ctx, beatInterval/10) {
			return nil, unavailable(fmt.Errorf("it cannot be told whether %q are alive: %w", others, ctx.Err()))
		}
	}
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
