package natsstore

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store"
)

// read returns an Item as it was at some moment of the call, with its data if that is wanted.
func (s *Store) read(id uuid.UUID, wantData func(*slot) bool) (item store.Item, data []byte, err error) {
	err = s.withItem(id, func(v *version) error {
		if item, data = v.Item, nil; wantData(v.slot) {
			defer s.carry(int(v.size))()
			if err := v.load(); err != nil {
				return err
			}
			data = v.data
		}
		return v.confirm()
	})
	return item, data, err
}

func (s *Store) readJob(id uuid.UUID, wantBody func(store.State) bool) (store.Job, [][]byte, error) {
	item, data, err := s.read(id, func(found *slot) bool { return wantBody(found.State) })
	switch {
	case err != nil:
		return store.Job{}, nil, err
	case !item.IsJob():
		return store.Job{}, nil, store.ErrUnknown
	case !wantBody(item.State):
		return item.Job, nil, nil
	}
	body, err := decodeBody(data)
	return item.Job, body, err
}

// Job implements store.Store.
func (s *Store) Job(id uuid.UUID) (store.Job, error) {
	job, _, err := s.readJob(id, func(store.State) bool { return false })
	return job, err
}

// Request implements store.Store.
func (s *Store) Request(id uuid.UUID) (store.Job, [][]byte, error) {
	return s.readJob(id, func(state store.State) bool { return state != store.Done })
}

// Reply implements store.Store.
func (s *Store) Reply(id uuid.UUID) (store.Job, [][]byte, error) {
	return s.readJob(id, func(state store.State) bool { return state == store.Done })
}
