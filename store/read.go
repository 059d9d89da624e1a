package store

import (
	"errors"
	"math"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/internal/ring"
	"github.com/titanicmq/titanic/store/job"
)

// read runs a query. If that finds the index damaged, it has it rebuilt and runs the query once more.
func (r *Ring) read(query func(*index.Table) error) error {
	for rebuilt := false; ; rebuilt = true {
		select {
		case <-r.done:
			return ErrClosed
		default:
		}
		t := r.engine.Table()
		err := query(t)
		if rebuilt || !errors.Is(err, index.ErrDamaged) {
			return err
		}
		if err := r.rebuild(t, err); err != nil {
			return err
		}
	}
}

// rebuild replaces a damaged table, unless another reader has had that done already.
func (r *Ring) rebuild(damaged *index.Table, cause error) error {
	if !r.readOnly {
		if !r.runTask(rebuildTask{damaged, cause}) {
			return ErrClosed
		}
		return nil
	}
	r.rebuilding.Lock()
	defer r.rebuilding.Unlock()
	if r.engine.Table() != damaged {
		return nil
	}
	return r.engine.RebuildInMemory()
}

// A rebuildTask rebuilds the index if the damaged table is still the one in use.
type rebuildTask struct {
	damaged *index.Table
	cause   error
}

func (t rebuildTask) Run(e *ring.Engine) error {
	if e.Table() != t.damaged {
		return nil
	}
	return e.Rebuild(t.cause)
}

// Job implements Store.
func (r *Ring) Job(id uuid.UUID) (Job, error) {
	j, _, err := r.load(id, func(State) bool { return false }, 0)
	return j, err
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

func (r *Ring) load(id uuid.UUID, wantBody func(State) bool, limit int) (j Job, body [][]byte, err error) {
	err = r.read(func(t *index.Table) (err error) {
		j, body, err = r.engine.Load(t, id, wantBody, limit)
		return err
	})
	return j, body, err
}

// Jobs implements Store.
func (r *Ring) Jobs(service string, state State, after *Job, limit int) ([]Job, error) {
	return r.list(index.JobsIn(service, state, after), limit)
}

// Retries implements RetryLister.
func (r *Ring) Retries(service string, limit int) ([]Job, error) {
	return r.list(index.Retries(service), limit)
}

// Alarms implements Store.
func (r *Ring) Alarms(after *Job, limit int) ([]Job, error) {
	return r.list(index.Alarms(after), limit)
}

func (r *Ring) list(which index.Range, limit int) (jobs []Job, err error) {
	err = r.read(func(t *index.Table) error {
		entries, err := t.List(which, limit)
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
	err = r.read(func(t *index.Table) error {
		e, err := t.Get(job.SettingsID(service))
		settings = e.Settings
		return err
	})
	return settings, err
}

// Census implements Store.
func (r *Ring) Census() (map[string]Counts, error) {
	counts := map[string]Counts{}
	return counts, r.eachTally(func(service string, tally job.Tally) {
		if n := tally.Counts(); n != (Counts{}) {
			counts[service] = n
		}
	})
}

// Keys implements KeyCounter.
func (r *Ring) Keys() (map[string]Keys, error) {
	keys := map[string]Keys{}
	return keys, r.eachTally(func(service string, tally job.Tally) {
		if k := tally.Keys(r.keyWindow); k.Count > 0 {
			keys[service] = k
		}
	})
}

func (r *Ring) eachTally(visit func(service string, tally job.Tally)) error {
	return r.read(func(t *index.Table) error {
		t.EachTally(visit)
		return nil
	})
}
