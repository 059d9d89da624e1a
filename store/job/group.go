package job

// A job with a Group is Waiting until it is admitted to its service's queue. Only the first few
// jobs of a group are admitted, and each joins the back of the queue. So groups take turns, and
// a job keeps its group's turn through its retries.

// Admit ends a job's wait for its group. A Store need not make that durable: if the job is
// Waiting again after a restart, it is still first in its group.
type Admit struct{ Ref }

func (c Admit) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if old.Ref != c.Ref || old.State != Waiting || old.AwaitsDependencies() {
		return leave(old), nil
	}
	p := become(Volatile, &old.Job, Relief)
	p.Item.joinQueue(s)
	return p, nil
}
