package natsstore

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store/job"
)

// These errors mean that a conditional write lost a race, and has to be tried again.
var (
	errStale = errors.New("the subject has changed")
	errBusy  = errors.New("another write to the subject is under way")
)

// leaderPause is the wait before a call is repeated that found no leader or no connection.
const leaderPause = 50 * time.Millisecond

// A shard is one stream, and the calls to it.
type shard struct {
	store  *Store
	number int
	name   string
	prefix string
	stream jetstream.Stream

	writes *mailbox.Mailbox[*write]
	acked  atomic.Uint64 // the place of the furthest write that was acknowledged
	// down is set when a call gets no answer, and cleared when a write succeeds. While it is
	// set, calls fail at once with this error.
	down atomic.Pointer[error]
	info atomic.Pointer[jetstream.StreamInfo]
}

func shardNumber(id uuid.UUID, shards int) int {
	return int(crc32.ChecksumIEEE(id[:]) % uint32(shards))
}

func (s *Store) shardOf(id uuid.UUID) *shard { return s.shards[shardNumber(id, len(s.shards))] }

func (sh *shard) subject(k kind, name string) string { return sh.prefix + string(k) + "." + name }

func (sh *shard) replicas() int { return sh.info.Load().Config.Replicas }

func (sh *shard) available() error {
	if down := sh.down.Load(); down != nil {
		return *down
	}
	return nil
}

// call makes a request, and turns its error into one of this package. It repeats the
// request only if that cannot have reached a server.
func (sh *shard) call(request func(context.Context) error) error {
	s, acked, acks := sh.store, sh.acked.Load(), sh.store.acks.Load()
	began, life := time.Now(), s.dialer.connContext(s.ctx)
	left := func() time.Duration { return s.answerTimeout() - time.Since(began) }
	err := s.within(left, request)
	for undelivered(err) && left() > leaderPause && backoff.Sleep(s.ctx, leaderPause) {
		err = s.within(left, request)
	}
	switch code := errorCode(err); {
	case err == nil || errors.Is(err, jetstream.ErrMsgNotFound):
		return err
	case s.ctx.Err() != nil:
		return job.ErrClosed
	case code == jetstream.JSErrCodeStreamWrongLastSequence:
		return errStale
	case code == jetstream.JSErrCodeStreamWrongLastSequenceConstant:
		return errBusy
	case code == codeAccountFull || code == codeServerFull || code == codeStorageFull:
		return fmt.Errorf("%w: raise max_file_store, or the account's limit, in NATS: %w", job.ErrFull, err)
	case errors.Is(err, context.Canceled):
		return unavailable(errors.New("the connection to NATS was lost"))
	case !errors.Is(err, context.DeadlineExceeded) && !undelivered(err):
		return unavailable(fmt.Errorf("stream %s: %w", sh.name, err))
	}
	err = unavailable(fmt.Errorf("stream %s has no quorum, or cannot be reached: %w", sh.name, err))
	if sh.acked.Load() == acked { // if other writes got through, the stream is only slow
		sh.setDown(err)
	}
	if s.acks.Load() == acks && life.Err() == nil { // the server may be frozen, or cut off from the others
		s.dialer.disconnect()
	}
	return err
}

// undelivered reports whether an error shows that no server has acted on a request.
func undelivered(err error) bool {
	return errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, nats.ErrNoResponders) ||
		errors.Is(err, nats.ErrReconnectBufExceeded) || errorCode(err) == codeNoLeader
}

func (sh *shard) setDown(cause error) {
	if sh.down.Swap(&cause) == nil {
		sh.store.cfg.Logger.Warn("calls for a stream's jobs fail until it answers again", "error", cause)
	}
}

// publish returns once a quorum has the message.
func (sh *shard) publish(m *nats.Msg) (seq uint64, err error) {
	s, began, furthest := sh.store, time.Now(), sh.acked.Load()
	err = sh.call(func(ctx context.Context) (err error) {
		seq, err = sh.send(ctx, m)
		return err
	})
	if err != nil {
		return 0, err
	}
	if seq <= furthest {
		s.stop(fmt.Errorf("stream %s went back from message %d to %d: it was replaced, or lost data", sh.name, furthest, seq))
		return 0, job.ErrClosed
	}
	for furthest < seq && !sh.acked.CompareAndSwap(furthest, seq) {
		furthest = sh.acked.Load()
	}
	s.cfg.OnSync(time.Since(began))
	s.acks.Add(1)
	if sh.down.Load() != nil && sh.down.Swap(nil) != nil {
		s.cfg.Logger.Info("a stream answers again", "stream", sh.name)
	}
	return seq, nil
}

// replace writes a message if its subject's last one is at the given place.
func (sh *shard) replace(m *nats.Msg, last uint64) (seq uint64, err error) {
	if err := sh.available(); err != nil {
		return 0, err
	}
	m.Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(last, 10))
	return sh.publish(m)
}

// confirm succeeds if a quorum agrees that a subject's last message is at the given place.
func (sh *shard) confirm(subject string, last uint64) error {
	_, err := sh.replace(&nats.Msg{Subject: sh.prefix + string(probeKind), Header: nats.Header{jetstream.ExpectedLastSubjSeqSubjHeader: {subject}}}, last)
	return err
}
