// Package intake turns a job, as a client or a schedule gives it, into a change for the store.
package intake

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store/job"
	"github.com/titanicmq/titanic/tsp"
)

// maxCached is how many services' defaults are kept in memory.
const maxCached = 4096

// An Intake checks jobs, and gives them their defaults. It is safe for concurrent use.
type Intake struct {
	store      job.Store
	maxMessage int
	retain     time.Duration
	cache      atomic.Pointer[retainCache] // replaced when any settings change
}

type retainCache struct {
	mu        sync.RWMutex
	byService map[string]time.Duration
}

// New returns an Intake for requests of up to maxMessage bytes. retain is for the jobs that have
// none, and whose service has none either.
func New(store job.Store, maxMessage int, retain time.Duration) *Intake {
	in := &Intake{store: store, maxMessage: maxMessage, retain: retain}
	in.forgetSettings()
	store.Watch(func(event job.Event) {
		if len(event.Configured) > 0 || event.Rebuilt {
			in.forgetSettings()
		}
	})
	return in
}

func (in *Intake) forgetSettings() {
	in.cache.Store(&retainCache{byService: map[string]time.Duration{}})
}

// NewJob returns the Submit for a job whose Options are valid, or why that can never succeed.
func (in *Intake) NewJob(j tsp.Job) (submit job.Submit, _ error) {
	if err := in.check(&j); err != nil {
		return job.Submit{}, err
	}
	o := &j.Options
	if o.ID == (tsp.ID{}) {
		o.ID = tsp.NewID()
	}
	submit.ID, submit.Service, submit.Request = uuid.UUID(o.ID), j.Service, j.Request
	stored := &submit.Options
	stored.Key, stored.Priority, stored.Group, stored.Retain = o.Key, o.Priority, o.Group, o.Retain
	stored.RunAt, stored.Expires = cmp.Or(fromNow(o.Delay), o.At), fromNow(o.TTL)
	stored.MaxAttempts, stored.Timeout, stored.Backoff, stored.MaxBackoff = o.MaxAttempts, o.Timeout, o.Backoff, o.MaxBackoff
	if o.Retain == 0 {
		stored.Retain = in.defaultRetain(j.Service)
	}
	if o.Headers != (tsp.Headers{}) {
		stored.Headers = o.Headers.String()
	}
	if o.After.Len() > 0 {
		stored.After, stored.Inputs, stored.RunIfFailed = storedIDs(o.After), o.Inputs, o.IfFailed == tsp.RunIfFailed
	}
	return submit, nil
}

func (in *Intake) check(j *tsp.Job) error {
	if err := tsp.CheckTarget(j.Service); err != nil {
		return err
	}
	switch size := frame.Size(j.Request); {
	case size > in.maxMessage:
		return fmt.Errorf("the body is too large: %d bytes, and the server's --max-message is %d", size, in.maxMessage)
	case len(j.Request) > frame.MaxCount:
		return errors.New(proto.TooManyFrames)
	case j.Options.Group != "" && !has[job.GroupStore](in.store):
		if has[job.Shared](in.store) {
			return errors.New(`option "group": a cluster cannot keep the jobs of a group in order; chain them with "after"`)
		}
		return errors.New(`option "group": this store does not have groups`)
	case j.Options.After.Len() > 0 && !has[job.WorkflowStore](in.store):
		return errors.New(`option "after": this store does not have workflows`)
	}
	return nil
}

func has[Interface any](store job.Store) bool {
	_, ok := store.(Interface)
	return ok
}

func fromNow(d time.Duration) time.Time {
	if d == 0 {
		return time.Time{}
	}
	return time.Now().Add(d)
}

func storedIDs(list tsp.IDs) job.IDs {
	ids := slices.Grow([]uuid.UUID(nil), list.Len())
	for id := range list.All() {
		ids = append(ids, uuid.UUID(id))
	}
	return job.IDsOf(ids...)
}

func (in *Intake) defaultRetain(service string) time.Duration {
	cache := in.cache.Load()
	cache.mu.RLock()
	retain, known := cache.byService[service]
	cache.mu.RUnlock()
	if known {
		return retain
	}
	settings, err := in.store.Settings(service)
	if err != nil { // the submit will fail too; if it does not, keeping the outcome is the safe side
		return 0
	}
	retain = cmp.Or(time.Duration(settings.Retain), in.retain)
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if len(cache.byService) >= maxCached {
		clear(cache.byService)
	}
	cache.byService[service] = retain
	return retain
}
