package job

// A job with a Group is Waiting until it is admitted to its service's queue. Only the first few
// jobs of a group are admitted, and each joins the back of the queue. So groups take turns, and
// a job keeps its group's turn through its retries and through a restart.

// Admit ends a job's wait for its group.
type Admit struct{ Ref }

func (c Admit) plan(s *Situation) (Plan, error) {
	old := &s.Old
	if old.Ref != c.Ref || old.State != Waiting || old.AwaitsDependencies() {
		return leave(old), nil
	}
	p := become(KeepBody, &old.Job, Progress)
	p.Item.joinQueue(s)
	return p, nil
}
