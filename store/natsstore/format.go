package natsstore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

// A node that has only format version 1 cannot read an Item of version 2, and calls it damaged.
// So a store stays at version 1 while such a node is alive, and no node writes what that lacks.
// Each node's heartbeat says which version it has. When all have version 2, one of them raises
// the store's, after which an earlier release refuses to open it.
//
// A node that has fallen silent may be only frozen. So the version is raised soon only if a change
// needs that. And the raise gives the first stream a new identityKey, which makes such a node exit.

// The format versions, as the first stream's metadata and the heartbeats have them.
const firstFormat, format = "1", "2"

const (
	// raisePause is between tries to raise the version, unless JetStream refused the last.
	raisePause, refusedRaisePause = 200 * time.Millisecond, 10 * time.Second
	// returnTime is how long an outdated node that has fallen silent is expected back.
	returnTime = 10 * time.Minute
)

// noteFormat takes a heartbeat. One that was there before this node had started may be of a node
// that is long dead.
func (x *index) noteFormat(f *streamState, d *delivery) {
	switch {
	case d.format != firstFormat:
		delete(x.outdated, d.node)
	case f.heartbeats > 0:
		x.outdated[d.node] = time.Now()
	case x.outdated[d.node].IsZero():
		x.outdated[d.node] = time.Time{}
	}
}

// outdatedNodes lists the live nodes that have only the first format version, and reports
// whether one that is silent may come back.
func (x *index) outdatedNodes() (alive []string, mayReturn bool) {
	alive = x.nodes()
	x.mu.RLock()
	defer x.mu.RUnlock()
	alive = slices.DeleteFunc(alive, func(node string) bool {
		_, outdated := x.outdated[node]
		return !outdated
	})
	return alive, slices.ContainsFunc(slices.Collect(maps.Values(x.outdated)), func(heard time.Time) bool { return time.Since(heard) < returnTime })
}

// fitFormat makes an Item fit the store's format version, or says why it cannot.
func (s *Store) fitFormat(item *job.Item) error {
	if s.raised.Load() {
		return nil
	}
	without := *item
	if without.DropHistory(); without.Format() == 1 {
		*item = without
		return nil
	}
	if alive, _ := s.index.outdatedNodes(); len(alive) > 0 {
		return fmt.Errorf("%w: this needs format version 2, and the cluster has version 1 until these nodes are upgraded: %q", job.ErrConflict, alive)
	}
	return s.raiseFormat(s.ctx)
}

// raiseFormatWhenSafe returns when the store has version 2, or ctx has ended.
func (s *Store) raiseFormatWhenSafe(ctx context.Context) {
	for pause := raisePause; !s.raised.Load() && backoff.Sleep(ctx, pause); {
		if pause = raisePause; s.raiseFormatIfSafe(ctx) != nil {
			pause = refusedRaisePause
		}
	}
}

// raiseFormatIfSafe leaves the store as it is if this node only looks at it.
func (s *Store) raiseFormatIfSafe(ctx context.Context) error {
	if s.shards[0].info.Load().Config.Metadata[formatKey] == format {
		s.raised.Store(true)
	}
	if alive, mayReturn := s.index.outdatedNodes(); s.cfg.MustExist || len(alive) > 0 || mayReturn {
		return nil
	}
	return s.raiseFormat(ctx)
}

func (s *Store) raiseFormat(ctx context.Context) error {
	s.raising.Lock()
	defer s.raising.Unlock()
	if s.raised.Load() {
		return nil
	}
	err := s.updateStream(ctx, s.streamName(0), func(config rawConfig) (err error) {
		var metadata map[string]string
		if err = json.Unmarshal(config["metadata"], &metadata); err == nil && metadata[formatKey] == firstFormat {
			metadata[formatKey], metadata[originKey], metadata[identityKey] = format, metadata[identityKey], rand.Text()
			config["metadata"], err = json.Marshal(metadata)
		}
		return err
	})
	if err != nil {
		s.cfg.Logger.Warn("the store cannot be raised to format version 2, so jobs keep no history and newer options are refused; "+
			"let this node update the stream", "stream", s.streamName(0), "error", err)
		return unavailable(fmt.Errorf("raise the format version: %w", err))
	}
	s.raised.Store(true)
	s.cfg.Logger.Info("the store now has format version 2, which earlier releases refuse")
	return nil
}
