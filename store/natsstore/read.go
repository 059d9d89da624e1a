package natsstore

import (
	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/job"
)

// read returns an Item as it was at some moment of the call, with its data if that is wanted.
func (s *Store) read(id uuid.UUID, wantData func(*itemMessage) bool) (item job.Item, data []byte, err error) {
	err = s.withItem(id, func(v *version) error {
		item, data = v.Item, nil
		if wantData(v.itemMessage) {
			defer s.reserveTraffic(int(v.size))()
			if err := v.load(); err != nil {
				return err
			}
			data = v.data
		}
		return v.confirm()
	})
	return item, data, err
}

func (s *Store) readJob(id uuid.UUID, wantBody func(job.State) bool) (job.Job, [][]byte, error) {
	item, data, err := s.read(id, func(found *itemMessage) bool { return wantBody(found.State) })
	switch {
	case err != nil:
		return job.Job{}, nil, err
	case !item.IsJob():
		return job.Job{}, nil, job.ErrUnknown
	case !wantBody(item.State):
		return item.Job, nil, nil
	}
	body, err := decodeBody(data)
	return item.Job, body, err
}

// Job implements job.Store.
func (s *Store) Job(id uuid.UUID) (job.Job, error) {
	j, _, err := s.readJob(id, func(job.State) bool { return false })
	return j, err
}

// Request implements job.Store.
func (s *Store) Request(id uuid.UUID) (job.Job, [][]byte, error) {
	return s.readJob(id, func(state job.State) bool { return state != job.Done })
}

// Reply implements job.Store.
func (s *Store) Reply(id uuid.UUID) (job.Job, [][]byte, error) {
	return s.readJob(id, func(state job.State) bool { return state == job.Done })
}
