package main

import (
	"fmt"
	"slices"

	"github.com/titanicmq/titanic/internal/toposort"
	"github.com/titanicmq/titanic/tsp"
)

// A lineJob is the job of one line of the input.
type lineJob struct {
	tsp.Job
	line int
	size int // of the line, in bytes
	// doubt is set if the job depends on one that could not be found, and says where that was looked for.
	doubt string
}

// A submitPlan is jobs in the order of the input, with the order in which to submit them.
type submitPlan struct {
	jobs  []lineJob
	order []int // positions in jobs
}

func (p *submitPlan) add(job lineJob) {
	p.order, p.jobs = append(p.order, len(p.jobs)), append(p.jobs, job)
}

// addGraph adds jobs that may come before their dependencies. The jobs of a group keep their
// order, unless the dependencies contradict it. If there is a cycle, it adds none.
func (p *submitPlan) addGraph(jobs []lineJob) error {
	nodes := make([]toposort.Node[tsp.ID], len(jobs))
	for i := range jobs {
		o := &jobs[i].Options
		nodes[i] = toposort.Node[tsp.ID]{ID: o.ID, After: o.After.All(), Service: jobs[i].Service, Group: o.Group}
	}
	order, cyclic := toposort.Sort(nodes)
	if first := slices.Index(cyclic, true); first >= 0 {
		return atLine(jobs[first].line, fmt.Errorf(`its "after" leads into a cycle, so nothing from line %d on was submitted`, jobs[0].line))
	}
	for _, i := range order {
		p.order = append(p.order, len(p.jobs)+i)
	}
	p.jobs = append(p.jobs, jobs...)
	return nil
}
