package store

import "slices"

// Overdraw is the Finish, Postpone or Fail of a job for which a Store had no
// room. Room comes from closing jobs, and a client closes a job once it has the
// outcome, so a full Store would otherwise stay full.
//
// A Ring lets its log grow past MaxSize for the change, to twice that at most.
// A service can have one such overdraft, which ends with its job's next change.
// To other Stores this is the plain Change.
type Overdraw struct {
	Change
	// Oldest says that the service has no older job waiting. A client that collects
	// replies in order needs this one before it closes any other, so it may have an
	// overdraft beside those of younger jobs.
	Oldest bool
}

func (c Overdraw) plan(v view) (plan, error) {
	p, err := c.Change.plan(v)
	if p.claim == progress {
		p.overdraw = &c
	}
	return p, err
}

// overdrafts are the records that were written although the log was full. They
// are kept in memory only.
type overdrafts struct {
	byService map[string][]overdraft
	bytes     int64
}

type overdraft struct {
	job  Ref
	size int64
}

func (o *overdrafts) allow(p *plan) bool {
	return p.overdraw != nil && !slices.ContainsFunc(o.byService[p.old.Service], func(other overdraft) bool {
		return other.job != p.old.Ref && (!p.overdraw.Oldest || other.job.Order < p.old.Order)
	})
}

func (o *overdrafts) add(job *Job, size int64) {
	if o.byService == nil {
		o.byService = map[string][]overdraft{}
	}
	o.byService[job.Service] = append(o.byService[job.Service], overdraft{job.Ref, size})
	o.bytes += size
}

// end does nothing if the job has no overdraft.
func (o *overdrafts) end(job *Job) {
	open := o.byService[job.Service]
	i := slices.IndexFunc(open, func(d overdraft) bool { return d.job == job.Ref })
	if i < 0 {
		return
	}
	o.bytes -= open[i].size
	if o.byService[job.Service] = slices.Delete(open, i, i+1); len(open) == 1 {
		delete(o.byService, job.Service)
	}
}
