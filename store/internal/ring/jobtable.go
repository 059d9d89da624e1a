package ring

import (
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// A jobTable is the state of all jobs as the writer sees it: the committed table,
// which readers see too, and on top of it the changes that are staged.
//
// Its invariant is that live, lastOrder and last include the staged changes. So they
// match the table only when nothing is staged, and only then may a checkpoint begin.
type jobTable struct {
	table atomic.Pointer[index.Table] // a rebuild replaces it while readers go on

	live      *liveBytes
	lastOrder uint64         // the highest Order or Place given out
	last      ringlog.Record // the newest record, without its payload

	staged       []index.Update
	stagedKeys   map[serviceKey]uuid.UUID
	stagedNeeds  map[uuid.UUID]struct{} // the jobs that some staged entry needs
	stagedTotals index.Counter

	// New jobs have rising IDs, so a group of submits never has to look in staged. That is
	// why stagedIDs covers only the first so many, and is caught up when it is needed.
	stagedIDs map[uuid.UUID]int // the newest position of each ID in staged
	covered   int
	highestID uuid.UUID // in staged
}

type serviceKey struct{ service, key string }

func newJobTable(segmentSize int64) *jobTable {
	t := &jobTable{
		live: newLiveBytes(segmentSize), stagedIDs: map[uuid.UUID]int{}, stagedKeys: map[serviceKey]uuid.UUID{},
		stagedNeeds: map[uuid.UUID]struct{}{},
	}
	t.table.Store(index.NewTable(index.File{}))
	return t
}

// entry returns the entry with an ID, as index.Table.GetAsWriter does.
func (t *jobTable) entry(id uuid.UUID) (*index.Entry, error) {
	if job.CompareIDs(&id, &t.highestID) <= 0 {
		for ; t.covered < len(t.staged); t.covered++ {
			t.stagedIDs[t.staged[t.covered].ID] = t.covered
		}
		if i, ok := t.stagedIDs[id]; ok {
			return t.staged[i].Entry, nil
		}
	}
	return t.table.Load().GetAsWriter(id)
}

// keyHolder returns the Item that has a key, or the zero Item.
func (t *jobTable) keyHolder(service, key string) (job.Item, error) {
	id, ok := t.stagedKeys[serviceKey{service, key}]
	if !ok {
		found, err := t.table.Load().List(index.KeyHolder(service, key), 1)
		if err != nil || len(found) == 0 {
			return job.Item{}, err
		}
		id = found[0].ID
	}
	// That job may have a longer key, or a staged change may have removed it.
	holder, err := t.entry(id)
	if err != nil || holder.Service != service || holder.Key != key {
		return job.Item{}, err
	}
	return holder.Item, err
}

// hasDependents reports whether any Item needs a job. It also says so if a staged change has
// just ended the last need. The job is then Kept until the Advance that follows that change.
func (t *jobTable) hasDependents(id uuid.UUID) (bool, error) {
	if _, needed := t.stagedNeeds[id]; needed {
		return true, nil
	}
	found, err := t.table.Load().Refs(index.Needing(id), 1)
	return len(found) > 0, err
}

// tally counts a service's Items.
func (t *jobTable) tally(service string) job.Tally {
	return t.table.Load().Tally(service).Plus(t.stagedTotals.Totals()[service])
}

func (t *jobTable) setLast(r ringlog.Record) { t.last = ringlog.Record{Span: r.Span, Sum: r.Sum} }

// stage puts next in the place of old, for the writer only. next must not change afterwards.
func (t *jobTable) stage(old, next *index.Entry) {
	t.live.replace(old, next)
	t.stagedTotals.Replace(old, next)
	t.lastOrder = max(t.lastOrder, next.Order, next.Place)
	if job.CompareIDs(&next.ID, &t.highestID) > 0 {
		t.highestID = next.ID
	}
	t.staged = append(t.staged, index.Update{Entry: next, Shadows: old.Exists()})
	if next.Key != "" {
		t.stagedKeys[serviceKey{next.Service, next.Key}] = next.ID
	}
	for id := range next.Needs().All() {
		t.stagedNeeds[id] = struct{}{}
	}
}

// publish shows all staged changes to readers at once.
func (t *jobTable) publish() {
	if len(t.staged) == 0 {
		return
	}
	t.table.Load().Publish(t.staged, t.stagedTotals.Totals())
	clear(t.stagedTotals.Totals())
	for i := range t.covered { // clear would take time in proportion to the map's greatest size ever
		delete(t.stagedIDs, t.staged[i].ID)
	}
	clear(t.stagedKeys)
	if len(t.stagedNeeds) > 0 {
		t.stagedNeeds = map[uuid.UUID]struct{}{}
	}
	clear(t.staged)
	t.staged, t.covered, t.highestID = t.staged[:0], 0, uuid.UUID{}
}
