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
	nodes := graphOf(jobs)
	if _, cyclic := toposort.Sort(nodes); slices.Contains(cyclic, true) {
		return atLine(jobs[slices.Index(cyclic, true)].line,
			fmt.Errorf(`its "after" leads into a cycle, so nothing from line %d on was submitted`, jobs[0].line))
	}
	inTurn := withGroupOrder(jobs, nodes)
	order, contradicted := toposort.Sort(inTurn)
	if slices.Contains(contradicted, true) {
		for i := range inTurn {
			if contradicted[i] {
				inTurn[i] = nodes[i]
			}
		}
		order, _ = toposort.Sort(inTurn)
	}
	for _, i := range order {
		p.order = append(p.order, len(p.jobs)+i)
	}
	p.jobs = append(p.jobs, jobs...)
	return nil
}

// graphOf names each job by its line, since it may have no UUID.
func graphOf(jobs []lineJob) []toposort.Node[int] {
	lineOf := map[tsp.ID]int{}
	for _, job := range slices.Backward(jobs) { // the first with a UUID counts
		lineOf[job.Options.ID] = job.line
	}
	delete(lineOf, tsp.ID{})
	nodes := make([]toposort.Node[int], len(jobs))
	for i := range jobs {
		nodes[i] = toposort.Node[int]{ID: jobs[i].line, After: func(yield func(int) bool) {
			for id := range jobs[i].Options.After.All() {
				if !yield(lineOf[id]) {
					return
				}
			}
		}}
	}
	return nodes
}

// withGroupOrder returns a graph in which each job also follows the one before it in its group.
func withGroupOrder(jobs []lineJob, nodes []toposort.Node[int]) []toposort.Node[int] {
	inTurn, lastOf := slices.Clone(nodes), map[string]int{}
	for i := range jobs {
		group := jobs[i].Options.Group
		if previous := lastOf[group]; group != "" && previous != 0 {
			inTurn[i].After = func(yield func(int) bool) {
				if yield(previous) {
					nodes[i].After(yield)
				}
			}
		}
		lastOf[group] = jobs[i].line
	}
	return inTurn
}
