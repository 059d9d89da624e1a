package server

import (
	"context"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/internal/group"
	"github.com/titanicmq/titanic/tsp/internal/intake"
	"github.com/titanicmq/titanic/tsp/internal/schedule"
	"github.com/titanicmq/titanic/tsp/internal/workflow"
)

// background has the parts that make jobs ready. Each is nil if the Store lacks what it needs.
type background struct {
	groups    *group.Admitter
	workflows *workflow.Coordinator
	schedules *schedule.Scheduler
}

func newBackground(cfg Config, newJobs *intake.Intake) (b background) {
	if jobs, ok := cfg.Store.(group.Store); ok {
		b.groups = group.New(jobs, cfg.Logger)
	}
	if jobs, ok := cfg.Store.(store.WorkflowStore); ok {
		b.workflows = workflow.New(workflow.Config{Store: jobs, MaxRequest: cfg.MaxMessage, Logger: cfg.Logger})
		b.schedules = schedule.New(schedule.Config{Store: jobs, NewJob: newJobs.NewJob, Clock: time.Now, Logger: cfg.Logger})
	}
	return b
}

func (b background) setCapacity(service string, capacity delivery.Capacity) {
	if b.groups != nil {
		b.groups.SetCapacity(service, capacity)
	}
}

func (b background) afterRevivals(then func()) {
	if b.workflows != nil {
		b.workflows.AfterRevivals(then)
	} else {
		then()
	}
}

// start runs the parts until ctx ends.
func (b background) start(ctx context.Context, running *sync.WaitGroup) {
	if b.groups != nil {
		running.Go(func() { b.groups.Run(ctx) })
	}
	if b.workflows != nil {
		running.Go(func() { b.workflows.Run(ctx) })
		running.Go(func() { b.schedules.Run(ctx) })
	}
}
