package service

import (
	"encoding/json"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// info is titanic.info.
func (s *Services) info(frames [][]byte, call Call) {
	id, err := onlyID(frames)
	if err != nil {
		call.Answer(rejection(err))
		return
	}
	s.read(func() { call.Answer(s.describe(id)) })
}

func (s *Services) describe(id jobID) [][]byte {
	job, err := s.cfg.Store.Job(id)
	if err != nil {
		return failure(err)
	}
	info := tsp.Info{ID: tsp.ID(id), Service: job.Service, State: tsp.State(job.State.String()), Created: job.Created, Attempts: job.Attempts, Error: job.Error}
	switch job.State {
	case store.Scheduled:
		info.RunAt = job.RunAt
	case store.Ready:
		var running bool
		info.State = tsp.Pending
		if running, info.Progress = s.cfg.Running(info.ID); running || job.Node != "" {
			info.State = tsp.Running
		}
	}
	info.History = history(&job)
	object, err := json.Marshal(info)
	if err != nil {
		return proto.Error.Because(err.Error())
	}
	return proto.OK.With(object)
}

// history is what follows from a job's last error. That of a failed job need not be an attempt's.
func history(job *store.Job) []tsp.FailedAttempt {
	last := tsp.FailedAttempt{Number: job.Attempts, Error: job.Error}
	if job.State == store.Done {
		last.Number--
	}
	if job.State == store.Failed || last.Number == 0 {
		return []tsp.FailedAttempt{}
	}
	return []tsp.FailedAttempt{last}
}
