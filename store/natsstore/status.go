package natsstore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
)

// infoInterval is how often each stream is asked about its replicas.
const infoInterval = 2 * time.Second

// Status is the state of a store as one node sees it.
type Status struct {
	// Nodes are those that are alive, this one included.
	Nodes   []string
	Streams []StreamStatus
	// Live is about the bytes of all jobs on one replica, and MaxSize is that of the Config.
	Live, MaxSize int64
	// Full means that a submit was refused, and no room has been made since.
	Full bool
}

// StreamStatus is the state of one stream. It lags by a few seconds.
type StreamStatus struct {
	Name string
	// Err is why calls fail at once, if they do. Leader and Current are then unknown.
	Err    error
	Leader string
	// Current counts those of the Replicas that keep up, the leader included.
	Replicas, Current int
}

// Status never waits for the network.
func (s *Store) Status() Status {
	status := Status{Nodes: s.index.nodes(), Live: s.index.bytes.Load(), MaxSize: s.cfg.MaxSize}
	refusedAt := s.refusedAt.Load()
	status.Full = refusedAt > 0 && status.Live >= refusedAt
	for _, sh := range s.shards {
		info := sh.info.Load()
		stream := StreamStatus{Name: sh.name, Err: sh.available(), Replicas: info.Config.Replicas}
		if stream.Err == nil {
			stream.Current = 1
		}
		if stream.Err == nil && info.Cluster != nil {
			stream.Leader = info.Cluster.Leader
			for _, peer := range info.Cluster.Replicas {
				if peer.Current && !peer.Offline {
					stream.Current++
				}
			}
		}
		status.Streams = append(status.Streams, stream)
	}
	return status
}

// Offline implements job.Shared.
func (s *Store) Offline() bool {
	return !slices.ContainsFunc(s.shards, func(sh *shard) bool { return sh.available() == nil })
}

// refreshInfo reads a stream's state at intervals, until ctx ends. It stops the Store if
// the stream has been replaced, which publish cannot notice once the new stream is longer
// than the old.
func (sh *shard) refreshInfo(ctx context.Context) {
	for backoff.Sleep(ctx, infoInterval) {
		asking, cancel := context.WithTimeout(ctx, sh.store.cfg.Timeout)
		if info, err := sh.stream.Info(asking); err == nil && identity(sh.info.Swap(info)) != identity(info) {
			sh.store.stop(fmt.Errorf("stream %s is not the one that was opened: it was replaced", sh.name))
		}
		cancel()
	}
}
