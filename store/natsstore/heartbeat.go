package natsstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

const (
	heartbeatInterval = time.Second
	// heartbeatTTL is how long the last heartbeat of a dead node stays in a stream.
	heartbeatTTL = time.Minute
	// catchUpPause is between looks at how far the index has come.
	catchUpPause = 2 * time.Millisecond
)

// heartbeat writes this node's heartbeat to a stream. It does so even if the stream is
// marked as down, and thus finds out when it answers again.
func (sh *shard) heartbeat() (seq uint64, err error) {
	return sh.publish(&nats.Msg{
		Subject: sh.subject(nodeKind, sh.store.node),
		Header:  expiring(nats.Header{aliveHeader: {format}}, heartbeatTTL),
	})
}

// leave removes this node's heartbeat from a stream, which ends its leases there at once.
// If that fails, they end after maxMissedHeartbeats.
func (sh *shard) leave() {
	if sh.available() == nil {
		_, _ = sh.publish(&nats.Msg{Subject: sh.subject(nodeKind, sh.store.node), Header: expiring(nats.Header{}, heartbeatTTL)})
	}
}

// A streamPosition is a place in a stream, before which lies all that was written by a time.
// The time is the wall clock's, which also runs while a machine is suspended.
type streamPosition struct {
	seq uint64
	at  time.Time
}

// sendHeartbeats runs until ctx ends. It also notes how long its heartbeats take to reach
// the index. If the index has lagged for so long that tombstones may have expired unseen,
// it has the stream read again.
func (sh *shard) sendHeartbeats(ctx context.Context) {
	s := sh.store
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	passed := time.Now().Round(0)
	for next := (streamPosition{at: passed}); ; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		now := time.Now().Round(0)
		seq, err := sh.heartbeat()
		if errors.Is(err, job.ErrFull) {
			sh.setDown(unavailable(errors.New(err.Error())))
		}
		if err != nil {
			continue
		}
		s.wanted.ended.Ring()
		if s.index.progress(sh.number).position < next.seq {
			continue
		}
		if time.Since(passed) > s.cfg.tombstoneLife*3/4 {
			s.cfg.Logger.Warn("this node has been out of touch, and reads a stream again", "stream", sh.name)
			s.index.reread(sh.number, seq)
			next.at = now
		}
		passed, next = next.at, streamPosition{seq, now}
	}
}

// catchUp waits until the index has reached a heartbeat that it writes to each stream.
func (s *Store) catchUp(ctx context.Context, reached func(progress) uint64) error {
	for _, sh := range s.shards {
		seq, err := sh.heartbeat()
		if err != nil {
			return err
		}
		for moved, was := time.Now(), uint64(0); ; {
			p := s.index.progress(sh.number)
			if reached(p) >= seq {
				break
			}
			if p.position != was {
				moved, was = time.Now(), p.position
			}
			if time.Since(moved) > startTime {
				return unavailable(fmt.Errorf("stream %s takes writes, but cannot be read", sh.name))
			}
			if !backoff.Sleep(ctx, catchUpPause) {
				return ctx.Err()
			}
		}
	}
	return nil
}

// reachEnd waits until the index has all that was written before the call. Reaching a
// heartbeat is not enough: a node that lags misses a message that has been replaced, and
// learns of its subject only from the replacement. So it waits for the end of each stream,
// and does so twice, because the server's count of the messages still to come can be a
// moment late.
func (s *Store) reachEnd(ctx context.Context) error {
	for range 2 {
		if err := s.catchUp(ctx, func(p progress) uint64 { return p.end }); errors.Is(err, context.DeadlineExceeded) {
			return unavailable(errors.New("this node cannot keep up with the streams"))
		} else if err != nil {
			return err
		}
	}
	return nil
}
