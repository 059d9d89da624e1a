package natsstore

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

// minTries is how often a change is tried before it may time out.
const minTries = 10

var racePauses = backoff.Policy{First: time.Millisecond, Cap: 20 * time.Millisecond}

// A version is a message that was the last of an item's subject at some time, and may
// still be.
type version struct {
	*itemMessage
	shard *shard
	data  []byte // the encoded body; nil until it has been fetched
}

// withItem calls try with the newest version of an item that is known, and
// again with a newer one for as long as it fails with errStale or errBusy.
func (s *Store) withItem(id uuid.UUID, try func(v *version) error) error {
	sh := s.shardOf(id)
	v, began := &version{itemMessage: s.index.get(id), shard: sh}, time.Now()
	for tries := 1; s.ctx.Err() == nil; tries++ {
		err := try(v)
		stale := errors.Is(err, errStale)
		switch {
		case !stale && !errors.Is(err, errBusy):
			return err
		case tries >= minTries && time.Since(began) > s.answerTimeout():
			return unavailable(fmt.Errorf("job %s: %s", token(id), err.Error()))
		case tries > 1 || !stale:
			backoff.Sleep(s.ctx, racePauses.Delay(tries))
		}
		if known := s.index.get(id); known.seq > v.seq || known.seq == v.seq && known.Exists() && known != v.itemMessage {
			v = &version{itemMessage: known, shard: sh}
		} else if stale {
			if v, err = s.fetch(id); err != nil {
				return err
			}
		}
	}
	return job.ErrClosed
}

func (s *Store) fetch(id uuid.UUID) (*version, error) {
	defer s.reserveTraffic(int(s.index.get(id).size))()
	sh := s.shardOf(id)
	m, err := sh.last(sh.subject(itemKind, token(id)))
	if err != nil {
		return nil, err
	}
	found, err := decodeItemMessage(id, m, len(m.Data))
	if err != nil {
		return nil, err
	}
	return &version{s.index.learn(found), sh, m.Data[len(found.spilled()):]}, nil
}

func (v *version) subject() string { return v.shard.subject(itemKind, token(v.ID)) }

func (v *version) confirm() error { return v.shard.confirm(v.subject(), v.seq) }

// confirmUnlessIndexed skips the confirmation if this is the version in the index. That is
// enough for a caller who will get an event for any later version.
func (v *version) confirmUnlessIndexed() error {
	if v.shard.store.index.get(v.ID).seq == v.seq {
		return nil
	}
	return v.confirm()
}

// load fetches the data. The caller must have called reserveTraffic for it.
func (v *version) load() error {
	if v.data != nil || v.size == 0 {
		return nil
	}
	m, err := v.shard.get(selector{Seq: v.seq})
	if err == nil && m.Subject != v.subject() {
		err = errStale
	}
	if err == nil {
		v.data = m.Data[len(v.spilled()):]
	}
	return err
}

// fits refuses a body that is too large for a message. It leaves room for the largest
// headers that a job can come to have, so that every later change of the job fits too.
func (s *Store) fits(size int) error {
	if size <= smallBody { // asking the connection can block behind a large write
		return nil
	}
	if limit := min(int(s.conn.MaxPayload()), maxMessage) - headerRoom; size > limit {
		return fmt.Errorf("%w: %d bytes with the lengths of its frames, and the max_payload of NATS leaves room for %d", job.ErrTooLarge, size, limit)
	}
	return nil
}

// extraSize is how many bytes of a message an Item's long fields take, besides its History.
func extraSize(item *job.Item) int {
	size := len(item.Headers) + len(item.After)
	if item.Schedule != nil {
		size += len(item.Schedule.Definition) + len(item.Schedule.Name)
	}
	return base64.RawStdEncoding.EncodedLen(size)
}

func (v *version) replace(item *job.Item, leaseHolder string, data []byte) error {
	s, next := v.shard.store, &itemMessage{Item: *item, leaseHolder: leaseHolder, size: int32(len(data))}
	size := len(data) + extraSize(item)
	if err := cmp.Or(s.fits(size), s.fitFormat(&next.Item)); err != nil {
		return err
	}
	if s.fits(size+base64.RawStdEncoding.EncodedLen(len(next.History))) != nil {
		next.DropHistory()
	}
	if spilled := next.spilled(); spilled != "" {
		data = append([]byte(spilled), data...)
	}
	return v.write(next, next.header(), data)
}

// remove writes a tombstone, which remembers a job that is being closed.
func (v *version) remove(closing bool) error {
	next, cfg := emptyMessage(v.ID, 0), &v.shard.store.cfg
	justClosed := v.State == job.Closed && cfg.KeyWindow < cfg.tombstoneLife // until now, its remembered key rejected a late copy
	next.was = v.was
	if closing && (v.IsJob() || v.State == job.Kept || justClosed) {
		next.was = encodeItem(new(v.Fingerprint()))
	}
	// A server that was killed finds the messages again that later ones had replaced,
	// and drops them only if a later one is still there, or its Raft log says so. One
	// replica has no such log, so there the job would return if the tombstone expired.
	header := next.header()
	if v.shard.replicas() > 1 {
		header = expiring(header, cfg.tombstoneLife)
	}
	return v.write(next, header, nil)
}

func (v *version) write(next *itemMessage, h nats.Header, data []byte) (err error) {
	if next.seq, err = v.shard.replace(&nats.Msg{Subject: v.subject(), Header: h, Data: data}, v.seq); err == nil {
		v.shard.store.index.learn(next)
	}
	return err
}

// amend replaces the Item and the lease holder, and keeps the data.
func (v *version) amend(item *job.Item, leaseHolder string) error {
	if err := v.shard.store.fits(int(v.size)); err != nil {
		return err
	}
	defer v.shard.store.reserveTraffic(int(v.size))()
	if err := v.load(); err != nil {
		return err
	}
	return v.replace(item, leaseHolder, v.data)
}
