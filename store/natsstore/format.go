package natsstore

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

// A node that has only format version 1 cannot read an Item of version 2. So a store stays at
// version 1 while such a node is alive, and no node writes what that lacks. Each node's heartbeat
// says which version it has. When all have version 2, one of them raises the store's, after
// which an earlier release refuses to open it.

// The format versions, as the first stream's metadata and the heartbeats have them.
const firstFormat, format = "1", "2"

// raisePause is between tries to raise the version, unless JetStream refused the last.
const raisePause, refusedRaisePause = 200 * time.Millisecond, 10 * time.Second

// fitFormat makes an Item fit the store's format version, or says why it cannot.
func (s *Store) fitFormat(item *job.Item) error {
	if s.raised.Load() {
		return nil
	}
	if item.DropHistory(); item.Format() == 1 {
		return nil
	}
	const lacks = "%w: this needs format version 2, and the cluster has version 1"
	if outdated := s.index.outdatedNodes(); len(outdated) > 0 {
		return fmt.Errorf(lacks+" until these nodes are upgraded: %q", job.ErrConflict, outdated)
	}
	return fmt.Errorf(lacks+" until a node has updated stream %s", job.ErrUnavailable, s.streamName(0))
}

// raiseFormatWhenPossible returns when the store has version 2, or ctx has ended.
func (s *Store) raiseFormatWhenPossible(ctx context.Context) {
	for pause := raisePause; !s.raised.Load() && backoff.Sleep(ctx, pause); {
		if pause = raisePause; !s.tryToRaiseFormat(ctx) {
			pause = refusedRaisePause
		}
	}
}

// tryToRaiseFormat returns false if JetStream refused. A node that only looks at a store leaves
// it as it is.
func (s *Store) tryToRaiseFormat(ctx context.Context) bool {
	if s.shards[0].info.Load().Config.Metadata[formatKey] == format {
		s.raised.Store(true)
	}
	if s.raised.Load() || s.cfg.MustExist || len(s.index.outdatedNodes()) > 0 {
		return true
	}
	err := s.updateStream(ctx, s.streamName(0), func(config rawConfig) (err error) {
		var metadata map[string]string
		if err = json.Unmarshal(config["metadata"], &metadata); err == nil {
			metadata[formatKey] = format
			config["metadata"], err = json.Marshal(metadata)
		}
		return err
	})
	if err != nil {
		s.cfg.Logger.Warn("the store cannot be raised to format version 2, so jobs keep no history and newer options are refused; "+
			"let this node update the stream", "stream", s.streamName(0), "error", err)
		return false
	}
	s.raised.Store(true)
	s.cfg.Logger.Info("the store now has format version 2, which earlier releases refuse")
	return true
}
