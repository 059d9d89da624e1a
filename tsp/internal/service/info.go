package service

import (
	"encoding/json"
	"time"

	"github.com/titanicmq/titanic/internal/jobview"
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
	info := tsp.Info{
		ID: tsp.ID(id), Service: job.Service, Created: job.Created, Finished: job.Finished, Attempts: job.Attempts, Error: job.Error, Group: job.Group,
		History: jobview.History(&job), WaitsFor: jobview.Obstacle(s.cfg.Store, &job),
	}
	if info.State, info.Progress = s.stateOf(&job); job.AwaitsItsTime(time.Now()) {
		info.RunAt = job.RunAt
	}
	object, err := json.Marshal(info)
	if err != nil {
		return proto.Error.Because(err.Error())
	}
	return proto.OK.With(object)
}

func (s *Services) stateOf(job *store.Job) (tsp.State, *tsp.Progress) {
	if job.State != store.Ready {
		return tsp.State(job.State.String()), nil
	}
	if running, progress := s.cfg.Running(tsp.ID(job.ID)); running || job.Node != "" {
		return tsp.Running, progress
	}
	return tsp.Pending, nil
}
