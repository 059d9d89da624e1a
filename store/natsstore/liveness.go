package natsstore

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

// maxMissedHeartbeats decides when another node counts as dead: this node has seen so many
// of its own heartbeats in a stream, and none of the other's among them. So no clocks are
// compared, and no lease ends while the stream itself is down.
const maxMissedHeartbeats = 5

// ifAlive returns a node's name, or "" if the node is dead. For a node that has not been
// seen before, it starts to count missed heartbeats.
func (x *index) ifAlive(f *streamState, node string) string {
	if node == "" || node == x.node {
		return node
	}
	missed := f.missed[node]
	f.missed[node] = missed
	if missed >= maxMissedHeartbeats {
		return ""
	}
	return node
}

// applyHeartbeat takes note of a heartbeat, or of its removal by a node that stops. It
// then updates the jobs whose lease holders have died or come back.
func (x *index) applyHeartbeat(f *streamState, d *delivery) {
	switch node, was := d.node, f.missed[d.node]; {
	case node == x.node && d.at.Sub(f.counted).Abs() < heartbeatInterval*3/4: // too soon after the last one to count
		return
	case node == x.node:
		f.counted = d.at
		f.heartbeats++
		for other := range f.missed {
			f.missed[other]++
		}
	case d.format == "":
		f.missed[node] = maxMissedHeartbeats
	default:
		f.missed[node] = 0
		if was < maxMissedHeartbeats {
			return
		}
	}
	holders := map[string]bool{}
	for _, s := range f.leases {
		holders[s.leaseHolder] = true
		if item := s.Item; item.Node != x.ifAlive(f, s.leaseHolder) {
			item.Node = x.ifAlive(f, s.leaseHolder)
			x.replaceItem(s, &item)
		}
	}
	maps.DeleteFunc(f.missed, func(node string, missed int) bool { return missed >= maxMissedHeartbeats && !holders[node] })
}

// Node implements job.Shared.
func (s *Store) Node() string { return s.node }

// Leased implements job.Shared.
func (s *Store) Leased() (jobs []job.Job) {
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

// OtherNodes names the other nodes that are using the store. Unlike Status, it misses none
// that was alive before the call, and names none that was dead. That takes some five
// seconds, unless it finds sooner that there are none.
func (s *Store) OtherNodes(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, inventoryTime)
	defer cancel()
	// A heartbeat replaces the one before, so those of live nodes are always near the end.
	if err := s.reachEnd(ctx); err != nil {
		return nil, err
	}
	var lapsedAt []uint64
	for i := range s.shards {
		lapsedAt = append(lapsedAt, s.index.progress(i).heartbeats+maxMissedHeartbeats)
	}
	for {
		pending := slices.ContainsFunc(s.shards, func(sh *shard) bool { return s.index.progress(sh.number).heartbeats < lapsedAt[sh.number] })
		others := slices.DeleteFunc(s.index.nodes(), func(node string) bool { return node == s.node })
		if len(others) == 0 || !pending {
			return others, nil
		}
		if !backoff.Sleep(ctx, heartbeatInterval/10) {
			return nil, unavailable(fmt.Errorf("it cannot be told whether %q are alive: %w", others, ctx.Err()))
		}
	}
}

// nodes lists the nodes that are alive, this one included.
func (x *index) nodes() []string {
	x.mu.RLock()
	defer x.mu.RUnlock()
	alive := []string{x.node}
	for i := range x.shards {
		for node, missed := range x.shards[i].missed {
			if missed < maxMissedHeartbeats {
				alive = append(alive, node)
			}
		}
	}
	slices.Sort(alive)
	return slices.Compact(alive)
}
