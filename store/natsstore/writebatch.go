package natsstore

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A round of replication and syncs costs the servers as much as some twenty small
// writes. So the writes that arrive while one round is under way are sent together
// as the next, in one of JetStream's atomic batches. If JetStream refuses one write of
// a batch it stores none, and each is then sent by itself.

const (
	maxWriteBatch = 500
	// maxBatchWait bounds how long a slow or lost batch holds up the next.
	maxBatchWait = 20 * time.Millisecond
)

// The headers of an atomic batch.
const (
	batchHeader         = "Nats-Batch-Id"
	batchSequenceHeader = "Nats-Batch-Sequence"
	batchCommitHeader   = "Nats-Batch-Commit"
)

var errBatchRefused = errors.New("the batch was refused")

// A writeBatch is the writes that are sent together.
type writeBatch []*write

// A write is one message that waits to be sent. seq and err are set when done is closed.
type write struct {
	*nats.Msg
	ctx  context.Context
	done chan struct{}
	seq  uint64
	err  error
}

// send returns once a quorum has the message. A small message is sent with the next batch.
func (sh *shard) send(ctx context.Context, m *nats.Msg) (seq uint64, err error) {
	w := &write{Msg: m, ctx: ctx, done: make(chan struct{})}
	if len(m.Data) <= smallBody && sh.writes.Put(w) {
		select {
		case <-w.done:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
		if !errors.Is(w.err, errBatchRefused) {
			return w.seq, w.err
		}
	}
	return sh.sendAlone(ctx, m)
}

func (sh *shard) sendAlone(ctx context.Context, m *nats.Msg) (seq uint64, err error) {
	ack, err := sh.store.js.PublishMsg(ctx, m, jetstream.WithRetryAttempts(0))
	if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}

// batchWrites sends the waiting writes, one batch after another, until the Store stops.
func (sh *shard) batchWrites() {
	for ctx := sh.store.ctx; ctx.Err() == nil; {
		select {
		case <-sh.writes.Ready():
		case <-ctx.Done():
		}
		writes, _ := sh.writes.Take()
		for batch := range slices.Chunk(writes, maxWriteBatch) {
			answered := make(chan struct{})
			go func() {
				defer close(answered)
				sh.sendBatch(batch)
			}()
			select {
			case <-answered:
			case <-time.After(maxBatchWait):
			}
		}
	}
}

func (sh *shard) sendBatch(batch writeBatch) {
	// A write whose caller has stopped waiting must not be sent.
	batch = slices.DeleteFunc(batch, func(w *write) bool { return w.ctx.Err() != nil })
	if len(batch) == 0 {
		return
	}
	last, err := sh.sendAtomically(batch)
	for i, w := range batch {
		w.seq, w.err = last-uint64(len(batch)-1-i), err
		close(w.done)
	}
}

func (sh *shard) sendAtomically(batch writeBatch) (last uint64, err error) {
	ctx := batch[len(batch)-1].ctx
	if len(batch) == 1 {
		return sh.sendAlone(ctx, batch[0].Msg)
	}
	id := []string{rand.Text()[:16]}
	for i := 0; i < len(batch) && err == nil; i++ {
		m := &nats.Msg{Subject: batch[i].Subject, Data: batch[i].Data, Header: maps.Clone(batch[i].Header)}
		m.Header[batchHeader], m.Header[batchSequenceHeader] = id, []string{strconv.Itoa(i + 1)}
		if i < len(batch)-1 {
			err = sh.store.conn.PublishMsg(m)
		} else {
			m.Header.Set(batchCommitHeader, "1")
			last, err = sh.sendAlone(ctx, m)
		}
	}
	if errorCode(err) != 0 {
		return 0, errBatchRefused
	}
	return last, err
}
