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
// writes. So those that gather while a round is under way go as the next wave,
// in one of JetStream's atomic batches. Nothing relies on its being atomic: if
// one write is refused, none is stored, and each is then sent by itself.

const (
	maxWave = 500
	// maxWaveWait bounds how long a slow or lost wave holds up the next.
	maxWaveWait = 20 * time.Millisecond
)

// The headers of an atomic batch.
const (
	batchHeader         = "Nats-Batch-Id"
	batchSequenceHeader = "Nats-Batch-Sequence"
	batchCommitHeader   = "Nats-Batch-Commit"
)

var errRefusedTogether = errors.New("the wave was refused")

// A write is one message in a wave.
type write struct {
	*nats.Msg
	ctx  context.Context
	done chan struct{}
	seq  uint64
	err  error
}

// send returns once a quorum has the message.
func (sh *shard) send(ctx context.Context, m *nats.Msg) (seq uint64, err error) {
	if w := (&write{Msg: m, ctx: ctx, done: make(chan struct{})}); len(m.Data) <= smallBody && sh.writes.Put(w) {
		select {
		case <-w.done:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
		if !errors.Is(w.err, errRefusedTogether) {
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

// makeWaves runs until the Store stops.
func (sh *shard) makeWaves() {
	for ctx := sh.store.ctx; ctx.Err() == nil; {
		select {
		case <-sh.writes.Ready():
		case <-ctx.Done():
		}
		writes, _ := sh.writes.Take()
		for wave := range slices.Chunk(writes, maxWave) {
			answered := make(chan struct{})
			go func() {
				defer close(answered)
				sh.sendWave(wave)
			}()
			select {
			case <-answered:
			case <-time.After(maxWaveWait):
			}
		}
	}
}

func (sh *shard) sendWave(wave []*write) {
	// A write that was given up must not be sent after all.
	if wave = slices.DeleteFunc(wave, func(w *write) bool { return w.ctx.Err() != nil }); len(wave) == 0 {
		return
	}
	last, err := sh.sendTogether(wave)
	for i, w := range wave {
		w.seq, w.err = last-uint64(len(wave)-1-i), err
		close(w.done)
	}
}

func (sh *shard) sendTogether(wave []*write) (last uint64, err error) {
	ctx := wave[len(wave)-1].ctx
	if len(wave) == 1 {
		return sh.sendAlone(ctx, wave[0].Msg)
	}
	id := []string{rand.Text()[:16]}
	for i := 0; i < len(wave) && err == nil; i++ {
		m := &nats.Msg{Subject: wave[i].Subject, Data: wave[i].Data, Header: maps.Clone(wave[i].Header)}
		if m.Header[batchHeader], m.Header[batchSequenceHeader] = id, []string{strconv.Itoa(i + 1)}; i < len(wave)-1 {
			err = sh.store.conn.PublishMsg(m)
		} else {
			m.Header.Set(batchCommitHeader, "1")
			last, err = sh.sendAlone(ctx, m)
		}
	}
	if errorCode(err) != 0 {
		return 0, errRefusedTogether
	}
	return last, err
}
