package natsstore

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/backoff"
)

const (
	// consumerTimeout is how long a consumer may deliver nothing before it counts as lost.
	// This node's own heartbeats come through it, so a working one is never quiet for that
	// long.
	consumerTimeout = heartbeatInterval * 5 / 2
	// consumerLife is how long the servers keep a consumer that nobody reads.
	consumerLife = 10 * time.Second
	// consumerStartPause lets all servers learn of a new consumer. A request for messages that
	// comes sooner can be lost, which costs a consumerTimeout.
	consumerStartPause = 20 * time.Millisecond
	followBuffer       = 4096
	followPause        = 200 * time.Millisecond
	// pollTime is how long a busy stream is polled before a consumer is tried again.
	pollTime = 5 * time.Second
)

var (
	errMissed = errors.New("messages were lost on the way")
	errReread = errors.New("the stream is to be read again")
)

// follow passes a stream's messages to the index until ctx ends. A consumer lives on one
// server, so after any trouble follow makes a new one, which starts where the index is.
func (sh *shard) follow(ctx context.Context) {
	for failures := 1; ; failures++ {
		from := sh.store.index.progress(sh.number)
		err := sh.consume(ctx, from)
		if errorCode(err) == codeNoLeader && sh.allowsDirect() {
			err = sh.poll(ctx, from)
		}
		if err == nil || sh.store.index.progress(sh.number) != from {
			failures = 0
		} else if failures%20 == 5 && sh.available() == nil && ctx.Err() == nil {
			sh.store.cfg.Logger.Warn("a stream cannot be followed, so other nodes' changes are not seen", "stream", sh.name, "error", err)
		}
		if !backoff.Sleep(ctx, followPause) {
			return
		}
	}
}

func (sh *shard) consume(ctx context.Context, from progress) error {
	if err := sh.available(); err != nil {
		return err
	}
	creating, cancel := context.WithTimeout(ctx, sh.store.cfg.Timeout)
	defer cancel()
	consumer, err := sh.stream.CreateConsumer(creating, jetstream.ConsumerConfig{
		Description: "titanic " + sh.store.node, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from.position + 1,
		AckPolicy: jetstream.AckNonePolicy, HeadersOnly: true, MemoryStorage: true, Replicas: 1, InactiveThreshold: consumerLife,
	})
	if err != nil {
		return err
	}
	backoff.Sleep(ctx, consumerStartPause)
	messages, err := consumer.Messages(jetstream.PullMaxMessages(followBuffer))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for count := uint64(1); ; count++ {
		m, err := messages.Next(jetstream.NextMaxWait(consumerTimeout + sh.store.transferTime()))
		if err != nil {
			return err
		}
		meta, err := m.Metadata()
		if err != nil {
			return err
		}
		if meta.Sequence.Consumer != count {
			return errMissed
		}
		d, err := sh.decodeHeaders(&jetstream.RawStreamMsg{Subject: m.Subject(), Sequence: meta.Sequence.Stream, Header: m.Headers(), Time: meta.Timestamp})
		if err != nil {
			return err
		}
		d.isEnd = meta.NumPending == 0
		if !sh.store.index.follow(sh.number, from.pass, d) {
			return errReread
		}
	}
}

// poll follows the stream by direct gets, to its end or for pollTime. That needs no
// meta leader, as a new consumer does, but takes a round trip for each message and
// moves the bodies too. It marks no end, since the replica that finds no next
// message may be further behind than the one that gave the last.
func (sh *shard) poll(ctx context.Context, from progress) error {
	for began, position := time.Now(), from.position; time.Since(began) < pollTime; {
		m, err := sh.stream.GetMsg(ctx, position+1, jetstream.WithGetMsgSubject(sh.prefix+">"))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		position = m.Sequence
		if !sh.store.index.follow(sh.number, from.pass, sh.decode(m, len(m.Data))) {
			return errReread
		}
	}
	return nil
}

// A delivery is what one message of a stream means to the index.
type delivery struct {
	seq         uint64
	isEnd       bool
	itemMessage *itemMessage // of an item
	node        string       // of a heartbeat
	format      string       // the highest that the node has, or empty if it is leaving
	at          time.Time    // by the leader's clock
}

// decodeHeaders is decode for a message that a consumer has delivered without its data. It
// fetches that if part of the Item is in it.
func (sh *shard) decodeHeaders(m *jetstream.RawStreamMsg) (delivery, error) {
	size, _ := strconv.Atoi(m.Header.Get(nats.MsgSize)) // the server sets this header
	if m.Header.Get(afterHeader) == "" {
		return sh.decode(m, size), nil
	}
	whole, err := sh.get(selector{Seq: m.Sequence})
	if errors.Is(err, errStale) { // the message has been replaced, unless the server that answered lags
		if whole, err = sh.last(m.Subject); err == nil && whole.Sequence < m.Sequence {
			err = errMissed
		}
	}
	if err != nil {
		return delivery{}, err
	}
	d := sh.decode(whole, len(whole.Data))
	d.seq = m.Sequence
	return d, nil
}

// decode takes the size of the data as an argument, because m may lack the data.
func (sh *shard) decode(m *jetstream.RawStreamMsg, size int) delivery {
	d := delivery{seq: m.Sequence, at: m.Time}
	switch k, name, _ := strings.Cut(strings.TrimPrefix(m.Subject, sh.prefix), "."); kind(k) {
	case nodeKind:
		d.node, d.format = name, m.Header.Get(aliveHeader)
	case itemKind:
		id, err := uuid.Parse(name)
		if err == nil && sh.store.shardOf(id) == sh {
			d.itemMessage, err = decodeItemMessage(id, m, size)
		}
		if d.itemMessage == nil {
			sh.store.cfg.Logger.Error("a message is passed over, as it is not a job", "stream", sh.name, "sequence", d.seq, "error", err)
		}
	}
	return d
}
