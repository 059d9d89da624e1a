package store

import (
	"cmp"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/export"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// Inventory implements Exporter. It can miss a job whose state changes meanwhile.
func (r *Ring) Inventory() (refs []Ref, err error) {
	gather := func(list func(after *Job) ([]Job, error), wanted func(*Job) bool) {
		for after := (*Job)(nil); err == nil; {
			var jobs []Job
			if jobs, err = list(after); len(jobs) == 0 {
				return
			}
			for i := range jobs {
				after = &jobs[i]
				if wanted(after) {
					refs = append(refs, after.Ref)
				}
			}
		}
	}
	census, err := r.Census()
	for service, counts := range census {
		if job.Tally(counts).HasSettings() {
			refs = append(refs, Ref{ID: job.SettingsID(service)})
		}
		for _, state := range []State{Scheduled, Ready, Waiting, Done, Failed} {
			gather(func(after *Job) ([]Job, error) { return r.Jobs(service, state, after, export.BatchItems) }, func(*Job) bool { return true })
		}
	}
	gather(func(after *Job) ([]Job, error) { return r.Alarms(after, export.BatchItems) }, func(j *Job) bool { return j.State == Closed })
	unsettled, err1 := r.Unsettled(Ref{}, math.MaxInt32) // for those that are Kept
	schedules, err2 := r.Schedules("", math.MaxInt32)
	for i := range schedules {
		refs = append(refs, Ref{ID: job.ScheduleID(schedules[i].Name)})
	}
	refs = append(refs, unsettled...)
	slices.SortFunc(refs, Ref.Compare)
	return slices.Compact(refs), cmp.Or(err, err1, err2)
}

// Export implements Exporter.
func (r *Ring) Export(id uuid.UUID) (item Item, body [][]byte, err error) {
	err = r.read(func(t *index.Table) (err error) {
		item, body, err = r.engine.Export(t, id)
		return err
	})
	return item, body, err
}
