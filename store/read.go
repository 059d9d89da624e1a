package store

import (
	"errors"
	"fmt"
	"math"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
)

// read runs a query, and again after a rebuild if it finds the index damaged.
func (r *Ring) read(query func(*table) error) error {
	for rebuilt := false; ; rebuilt = true {
		select {
		case <-r.done:
			return ErrClosed
		default:
		}
		t := r.engine.table.Load()
		err := query(t)
		if rebuilt || !errors.Is(err, errIndex) {
			return err
		}
		if r.readOnly {
			if err := r.forgoIndex(t); err != nil {
				return err
			}
			continue
		}
		done := make(chan struct{})
		rebuild := func(e *engine) error {
			if e.table.Load() != t { // another reader was first
				return nil
			}
			return e.rebuild(err)
		}
		if !r.inbox.Put(batch{call: rebuild, done: func([]Result) { close(done) }}) {
			return ErrClosed
		}
		<-done
	}
}

// Job implements Store.
func (r *Ring) Job(id uuid.UUID) (Job, error) {
	job, _, err := r.load(id, func(State) bool { return false }, 0)
	return job, err
}

// Request implements Store.
func (r *Ring) Request(id uuid.UUID) (Job, [][]byte, error) {
	return r.load(id, func(s State) bool { return s != Done }, math.MaxInt)
}

// Reply implements Store.
func (r *Ring) Reply(id uuid.UUID) (Job, [][]byte, error) {
	return r.ReplyUpTo(id, math.MaxInt)
}

// ReplyUpTo implements ReplySizer.
func (r *Ring) ReplyUpTo(id uuid.UUID, limit int) (Job, [][]byte, error) {
	return r.load(id, func(s State) bool { return s == Done }, limit)
}

func (r *Ring) load(id uuid.UUID, wantBody func(State) bool, limit int) (job Job, body [][]byte, err error) {
	err = r.read(func(t *table) (err error) {
		job, body, err = load(r.engine.log, t, id, wantBody, limit)
		return err
	})
	return job, body, err
}

func load(log *ringlog.Log, t *table, id uuid.UUID, wantBody func(State) bool, limit int) (Job, [][]byte, error) {
	for tried := (ringlog.Span{}); ; {
		e, err := t.get(id)
		switch {
		case err != nil:
			return Job{}, nil, err
		case !e.visible():
			return Job{}, nil, ErrUnknown
		case !wantBody(e.State):
			return e.Job, nil, nil
		case e.body.Size == 0:
			return e.Job, nil, ErrDamaged
		case e.body.Size > limit:
			return e.Job, nil, &LargeReplyError{e.body.Size}
		case e.body == tried:
			return Job{}, nil, fmt.Errorf("%w: it points before the log's tail", errIndex)
		}
		stored, err := log.Read(e.body)
		if errors.Is(err, ringlog.ErrReleased) {
			tried = e.body // it was copied forward just now
			continue
		}
		if err != nil {
			return e.Job, nil, marked(err)
		}
		r, err := decodeRecord(stored.Payload)
		if err == nil && (r.Ref != e.Ref || r.kind != withBody || (r.State == Done) != (e.State == Done)) {
			return Job{}, nil, fmt.Errorf("%w: it points at the wrong record", errIndex)
		}
		return e.Job, r.body, err
	}
}

// Jobs implements Store.
func (r *Ring) Jobs(service string, state State, after *Job, limit int) ([]Job, error) {
	if state == Ready {
		return r.list(servicePrefix(readyListing, service), after, readyKey, limit)
	}
	return r.list(statePrefix(service, state), after, func(j *Job) string { return stateKey(service, state, j) }, limit)
}

// Retries implements RetryLister.
func (r *Ring) Retries(service string, limit int) ([]Job, error) {
	return r.list(statePrefix(service, Ready), nil, nil, limit)
}

// Alarms implements Store.
func (r *Ring) Alarms(after *Job, limit int) ([]Job, error) {
	return r.list(alarmListing, after, alarmKey, limit)
}

func (r *Ring) list(prefix string, after *Job, key func(*Job) string, limit int) (jobs []Job, err error) {
	from := prefix
	if after != nil {
		from = key(after) + "\x00"
	}
	err = r.read(func(t *table) error {
		entries, err := t.list(prefix, from, limit)
		jobs = make([]Job, len(entries))
		for i := range entries {
			jobs[i] = entries[i].Job
		}
		return err
	})
	return jobs, err
}

// Settings implements Store.
func (r *Ring) Settings(service string) (settings Settings, err error) {
	err = r.read(func(t *table) error {
		e, err := t.get(settingsID(service))
		settings = e.settings
		return err
	})
	return settings, err
}
