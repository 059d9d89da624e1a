package natsstore

import (
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store"
)

// minTries are made however slow each is.
const minTries = 10

var racePauses = backoff.Policy{First: time.Millisecond, Cap: 20 * time.Millisecond}

// A version is a message that an item's subject has ended with, and may still.
type version struct {
	*slot
	shard *shard
	data  []byte // nil until it has been fetched
}

// withItem calls try with the newest version of an item that is known, and
// again with a newer one for as long as it fails with errStale or errBusy.
func (s *Store) withItem(id uuid.UUID, try func(v *version) error) error {
	sh := s.shardOf(id)
	v, began := &version{slot: s.index.get(id), shard: sh}, time.Now()
	for tries := 1; s.ctx.Err() == nil; tries++ {
		err := try(v)
		stale := errors.Is(err, errStale)
		switch {
		case !stale && !errors.Is(err, errBusy):
			return err
		case tries >= minTries && time.Since(began) > s.patience():
			return unavailable(fmt.Errorf("job %s: %s", token(id), err.Error()))
		case tries > 1 || !stale:
			backoff.Sleep(s.ctx, racePauses.Delay(tries))
		}
		if known := s.index.get(id); known.seq > v.seq || known.seq == v.seq && known.Exists() && known != v.slot {
			v = &version{slot: known, shard: sh}
		} else if stale {
			if v, err = s.fetch(id); err != nil {
				return err
			}
		}
	}
	return store.ErrClosed
}

func (s *Store) fetch(id uuid.UUID) (*version, error) {
	defer s.carry(int(s.index.get(id).size))()
	sh := s.shardOf(id)
	m, err := sh.last(sh.subject(itemKind, token(id)))
	if err != nil {
		return nil, err
	}
	found, err := decodeSlot(id, m.Sequence, m.Header, len(m.Data))
	if err != nil {
		return nil, err
	}
	return &version{s.index.learn(found), sh, m.Data}, nil
}

func (v *version) subject() string { return v.shard.subject(itemKind, token(v.ID)) }

func (v *version) confirm() error { return v.shard.confirm(v.subject(), v.seq) }

// confirmUnlessIndexed is enough for a caller who will hear of any later version.
func (v *version) confirmUnlessIndexed() error {
	if v.shard.store.index.get(v.ID).seq == v.seq {
		return nil
	}
	return v.confirm()
}

// load fetches the data. The caller must carry it.
func (v *version) load() error {
	if v.data != nil || v.size == 0 {
		return nil
	}
	m, err := v.shard.get(selector{Seq: v.seq})
	if err == nil && m.Subject != v.subject() {
		err = errStale
	}
	if err == nil {
		v.data = m.Data
	}
	return err
}

// fits allows for the headers that a job can come to have, so that it can always be amended.
func (s *Store) fits(size int) error {
	if size <= smallBody { // asking the connection can block behind a large write
		return nil
	}
	if limit := min(int(s.conn.MaxPayload()), maxMessage) - headerRoom; size > limit {
		return fmt.Errorf("%w: %d bytes with the lengths of its frames, and the max_payload of NATS leaves room for %d", store.ErrTooLarge, size, limit)
	}
	return nil
}

func (v *version) replace(item *store.Item, lessee string, data []byte) error {
	next := &slot{Item: *item, lessee: lessee, size: int32(len(data))}
	return v.write(next, next.header(), data)
}

// remove writes a tombstone, which remembers a job that is being closed.
func (v *version) remove(closing bool) error {
	next, cfg := vacant(v.ID, 0), &v.shard.store.cfg
	justClosed := v.State == store.Closed && cfg.KeyWindow < cfg.tombstoneLife // until now its key stood for it
	if next.was = v.was; closing && (v.IsJob() || justClosed) {
		closed := v.Item
		closed.Error = ""
		next.was = encodeItem(&closed)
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

func (v *version) write(next *slot, h nats.Header, data []byte) (err error) {
	if next.seq, err = v.shard.replace(&nats.Msg{Subject: v.subject(), Header: h, Data: data}, v.seq); err == nil {
		v.shard.store.index.learn(next)
	}
	return err
}

// amend is replace with the same data.
func (v *version) amend(item *store.Item, lessee string) error {
	if err := v.shard.store.fits(int(v.size)); err != nil {
		return err
	}
	defer v.shard.store.carry(int(v.size))()
	if err := v.load(); err != nil {
		return err
	}
	return v.replace(item, lessee, v.data)
}
