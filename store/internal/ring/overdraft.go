package ring

import (
	"slices"

	"github.com/titanicmq/titanic/store/job"
)

// overdrafts are the records that a job.Overdraw wrote although the log was full.
// Each counts until its job's next change. They are forgotten at a restart.
type overdrafts struct {
	byService map[string][]overdraft
	bytes     int64
}

type overdraft struct {
	job  job.Ref
	size int64
}

// allows reports whether a change to a job may go over the limit. No other job of the
// service may be over it already, except that younger jobs do not hold up the oldest.
func (o *overdrafts) allows(j *job.Job, p *job.Plan) bool {
	return p.MayOverdraw && !slices.ContainsFunc(o.byService[j.Service], func(other overdraft) bool {
		return other.job != j.Ref && (!p.Oldest || other.job.Order < j.Order)
	})
}

func (o *overdrafts) add(j *job.Job, size int64) {
	if o.byService == nil {
		o.byService = map[string][]overdraft{}
	}
	o.byService[j.Service] = append(o.byService[j.Service], overdraft{j.Ref, size})
	o.bytes += size
}

// remove does nothing if the job has no record over the limit.
func (o *overdrafts) remove(j *job.Job) {
	records := o.byService[j.Service]
	i := slices.IndexFunc(records, func(r overdraft) bool { return r.job == j.Ref })
	if i < 0 {
		return
	}
	o.bytes -= records[i].size
	if len(records) == 1 {
		delete(o.byService, j.Service)
	} else {
		o.byService[j.Service] = slices.Delete(records, i, i+1)
	}
}
