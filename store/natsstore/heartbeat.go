package natsstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store"
)

const (
	beatInterval = time.Second
	// beatLife is how long the last heartbeat of a dead node stays in a stream.
	beatLife = time.Minute
	// catchUpPause is between looks at how far the index has come.
	catchUpPause = 2 * time.Millisecond
)

// beat also finds out whether a stream that is down answers again.
func (sh *shard) beat() (seq uint64, err error) {
	return sh.publish(&nats.Msg{
		Subject: sh.subject(nodeKind, sh.store.node),
		Header:  expiring(nats.Header{aliveHeader: {"1"}}, beatLife),
	})
}

// leave ends this node's leases in a stream. Failing that, they lapse.
func (sh *shard) leave() {
	if sh.available() == nil {
		_, _ = sh.publish(&nats.Msg{Subject: sh.subject(nodeKind, sh.store.node), Header: expiring(nats.Header{}, beatLife)})
	}
}

// A milestone is a place in a stream, before which lies all that was written by a time.
// The time is the wall clock's, which also runs while a machine is suspended.
type milestone struct {
	seq uint64
	at  time.Time
}

// keepBeating runs until ctx ends. By its beats it also tells whether the index
// has trailed for so long that tombstones may have expired unseen.
func (sh *shard) keepBeating(ctx context.Context) {
	s := sh.store
	ticker := time.NewTicker(beatInterval)
	defer ticker.Stop()
	passed := time.Now().Round(0)
	for next := (milestone{at: passed}); ; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		now := time.Now().Round(0)
		seq, err := sh.beat()
		if errors.Is(err, store.ErrFull) {
			sh.setDown(unavailable(errors.New(err.Error())))
		}
		if err != nil {
			continue
		}
		s.wanted.review()
		if s.index.progress(sh.number).position < next.seq {
			continue
		}
		if time.Since(passed) > s.cfg.tombstoneLife*3/4 {
			s.cfg.Logger.Warn("this node has been out of touch, and reads a stream again", "stream", sh.name)
			s.index.reread(sh.number, seq)
			next.at = now
		}
		passed, next = next.at, milestone{seq, now}
	}
}

// catchUp waits until the index has reached a heartbeat that it writes to each stream.
func (s *Store) catchUp(ctx context.Context, reached func(progress) uint64) error {
	for _, sh := range s.shards {
		seq, err := sh.beat()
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

// reachEnd waits until the index has all that was written before the call. A node
// that trails passes over a message that has been replaced, and has its subject
// only when it comes to the new one. The count of messages still to come can be a
// moment late, so the end is awaited twice.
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
