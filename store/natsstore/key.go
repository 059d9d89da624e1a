package natsstore

import (
	"cmp"
	"crypto/sha256"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/store/job"
)

// A key's message and its job's can be in different streams. They are written in
// this order, each on condition that it is as it was read before either:
//
//  1. the reservation: the key's message names the job;
//  2. the job.
//
// Only the second is acknowledged, and only the job says whether it has the key.
// If a reservation's job is not there, its submit was cut short or is still under way.
// Another submit that wants the key first writes a tombstone in that job's place, which
// fails the second write if it is still to come. So no two jobs have one key. A crash
// can leave a reservation behind, which costs its bytes until the key is used again.

// keyHash is uuid.Nil for no key.
func keyHash(service, key string) uuid.UUID {
	if key == "" {
		return uuid.Nil
	}
	sum := sha256.Sum256(append([]byte{byte(len(service))}, service+key...))
	return uuid.UUID(sum[:len(uuid.Nil)])
}

// A keyState is what was read of a key. The zero one is for no key.
type keyState struct {
	shard       *shard
	subject     string
	seq         uint64
	reservedFor uuid.NullUUID
	job         *version // the one that the reservation names, if that is another
	held        bool     // by job
}

func (s *Store) unreadKey(service, key string) keyState {
	hash := keyHash(service, key)
	sh := s.shardOf(hash)
	return keyState{shard: sh, subject: sh.subject(keyKind, token(hash))}
}

func (k *keyState) read() error {
	m, err := k.shard.last(k.subject)
	if err == nil {
		id, unparsed := uuid.Parse(m.Header.Get(jobHeader))
		k.seq, k.reservedFor = m.Sequence, uuid.NullUUID{UUID: id, Valid: unparsed == nil}
	}
	return err
}

// findKey begins by assuming that the key of a new job is free, since reserve checks that.
func (s *Store) findKey(c *change, own *version) (k keyState, err error) {
	if c.Key == "" {
		return k, nil
	}
	k = s.unreadKey(c.Service, c.Key)
	if c.tries == 1 && !own.Exists() {
		return k, nil
	}
	if err = k.read(); err != nil || !k.reservedFor.Valid || k.reservedFor.UUID == c.ID {
		return k, err
	}
	if k.job, err = s.fetch(k.reservedFor.UUID); err == nil {
		lapsed := k.job.State == job.Closed && k.job.Expired(s.cfg.Clock())
		k.held = k.job.Service == c.Service && k.job.Key == c.Key && !lapsed
	}
	return k, err
}

// reserve takes a key that is not held.
func (k *keyState) reserve(c *change) (err error) {
	switch {
	case k.shard == nil:
		return nil
	case k.job == nil:
	case k.job.Exists():
		err = k.job.confirm()
	case time.Since(c.began) < k.shard.store.cfg.Timeout/4: // give the other submit time, or the two would keep undoing each other
		err = errBusy
	default:
		err = k.job.remove(false)
	}
	if err == nil {
		_, err = k.shard.replace(&nats.Msg{Subject: k.subject, Header: nats.Header{jobHeader: {token(c.ID)}}}, k.seq)
	}
	return err
}

// forget removes an item, and then the reservation of its key unless another job has made one since.
func (s *Store) forget(v *version, closing bool) error {
	if v.Key == "" {
		return v.remove(closing)
	}
	k := s.unreadKey(v.Service, v.Key)
	if err := k.read(); err != nil {
		return err
	}
	err := v.remove(closing)
	if err == nil && k.reservedFor.Valid && k.reservedFor.UUID == v.ID {
		_, _ = k.shard.replace(&nats.Msg{Subject: k.subject, Header: expiring(nats.Header{}, s.cfg.tombstoneLife)}, k.seq) // a reservation that is left does no harm
	}
	return err
}

// FindKey implements job.KeyFinder.
func (s *Store) FindKey(service, key string) (job.Job, error) {
	if key == "" {
		return job.Job{}, job.ErrUnknown
	}
	k := s.unreadKey(service, key)
	if err := k.read(); err != nil || !k.reservedFor.Valid {
		return job.Job{}, cmp.Or(err, job.ErrUnknown)
	}
	item, _, err := s.read(k.reservedFor.UUID, func(*itemMessage) bool { return false })
	if err != nil || item.Service != service || item.Key != key {
		return job.Job{}, cmp.Or(err, job.ErrUnknown)
	}
	if item.State == job.Kept {
		item.State = job.Closed
	}
	return item.Job, nil
}
