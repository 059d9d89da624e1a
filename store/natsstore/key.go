package natsstore

import (
	"crypto/sha256"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/store"
)

// A key's message and its job's can be in different streams. They are written in
// this order, each on condition that it is as it was read before either:
//
//  1. the claim: the key's message names the job;
//  2. the job.
//
// Only the second is acknowledged, and only the job says whether it has the key.
// A claim whose job is not there was cut short, or is about to be completed.
// Whoever wants the key first writes a tombstone in that job's place, which
// fails the second write if it is still to come. So no two jobs have one key.
// A crash can leave a claim behind, which costs its bytes until the key is used again.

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
	shard   *shard
	subject string
	seq     uint64
	claimed uuid.NullUUID
	job     *version // the one that the claim names, if that is another
	held    bool     // by job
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
		k.seq, k.claimed = m.Sequence, uuid.NullUUID{UUID: id, Valid: unparsed == nil}
	}
	return err
}

// findKey begins by assuming that the key of a new job is free, since claim checks that.
func (s *Store) findKey(c *change, own *version) (k keyState, err error) {
	if c.Key == "" {
		return k, nil
	}
	if k = s.unreadKey(c.Service, c.Key); c.tries == 1 && !own.Exists() {
		return k, nil
	}
	if err = k.read(); err != nil || !k.claimed.Valid || k.claimed.UUID == c.ID {
		return k, err
	}
	if k.job, err = s.fetch(k.claimed.UUID); err == nil {
		lapsed := k.job.State == store.Closed && k.job.Expired(s.cfg.Clock())
		k.held = k.job.Service == c.Service && k.job.Key == c.Key && !lapsed
	}
	return k, err
}

// claim takes a key that is not held.
func (k *keyState) claim(c *change) (err error) {
	switch {
	case k.shard == nil:
		return nil
	case k.job == nil:
	case k.job.Exists():
		err = k.job.confirm()
	case time.Since(c.began) < k.shard.store.cfg.Timeout/4: // or rivals would keep undoing one another
		err = errBusy
	default:
		err = k.job.remove(false)
	}
	if err == nil {
		_, err = k.shard.replace(&nats.Msg{Subject: k.subject, Header: nats.Header{jobHeader: {token(c.ID)}}}, k.seq)
	}
	return err
}

// forget removes an item, and then its claim unless that has been made anew.
func (s *Store) forget(v *version, closing bool) error {
	if v.Key == "" {
		return v.remove(closing)
	}
	k := s.unreadKey(v.Service, v.Key)
	if err := k.read(); err != nil {
		return err
	}
	err := v.remove(closing)
	if err == nil && k.claimed.Valid && k.claimed.UUID == v.ID {
		_, _ = k.shard.replace(&nats.Msg{Subject: k.subject, Header: expiring(nats.Header{}, s.cfg.tombstoneLife)}, k.seq) // a claim that is left does no harm
	}
	return err
}
