package service

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

type jobID = uuid.UUID

// A parser turns a request into a change, or says why it can never succeed.
type parser func(request [][]byte) (store.Change, error)

func (s *Services) changing(parse parser) Handler {
	return func(request [][]byte, call Call) {
		change, err := parse(request)
		if err != nil {
			call.Answer(rejection(err))
			return
		}
		s.cfg.Store.Apply([]store.Change{change}, func(results []store.Result) {
			if _, isRetry := change.(store.Retry); isRetry {
				s.cfg.AfterRevivals(func() { call.Answer(acknowledge(change, results[0])) })
			} else {
				call.Answer(acknowledge(change, results[0]))
			}
		})
	}
}

func rejection(err error) [][]byte { return proto.Unknown.Because(err.Error()) }

func acknowledge(c store.Change, r store.Result) [][]byte {
	switch _, isSubmit := c.(store.Submit); {
	case r.Err != nil:
		return failure(r.Err)
	case isSubmit:
		b := hex.AppendEncode(append(make([]byte, 0, 35), proto.OK...), r.ID[:])
		return [][]byte{b[:len(proto.OK)], b[len(proto.OK):]}
	}
	return proto.OK.With()
}

// failure is the reply for an error of the store. The details of an I/O error
// name the server's files, and go to its log alone.
func failure(err error) [][]byte {
	switch {
	case errors.Is(err, store.ErrUnknown):
		return proto.Unknown.With()
	case errors.Is(err, store.ErrConflict), errors.Is(err, store.ErrTooLarge):
		return rejection(err)
	case errors.Is(err, store.ErrFull):
		return proto.Error.Because(store.ErrFull.Error())
	}
	return proto.Error.Because(proto.Unavailable)
}

func (s *Services) request(frames [][]byte) (store.Change, error) {
	return s.newJob(frames, tsp.Options{})
}

func (s *Services) submit(frames [][]byte) (store.Change, error) {
	if len(frames) == 0 || len(frames[0]) > proto.MaxOptions {
		return nil, fmt.Errorf("want options of at most %d bytes, a service name and a body", proto.MaxOptions)
	}
	var options tsp.Options
	if err := options.UnmarshalJSON(frames[0]); err != nil {
		return nil, err
	}
	if (options.Inputs || options.IfFailed != "") && !bytes.Contains(frames[0], []byte(`"after"`)) { // an empty list will do
		return nil, errors.New(`options "inputs" and "if_failed" need "after"`)
	}
	return s.newJob(frames[1:], options)
}

func (s *Services) newJob(frames [][]byte, o tsp.Options) (store.Change, error) {
	if len(frames) < 2 {
		return nil, errors.New("the body is missing: want a service name and at least one more frame")
	}
	return s.cfg.Intake.NewJob(tsp.Job{Service: string(frames[0]), Request: frames[1:], Options: o})
}

func runJob(frames [][]byte) (store.Change, error) {
	id, err := onlyID(frames)
	return store.RunNow{ID: id}, err
}

func closeJob(frames [][]byte) (store.Change, error) {
	id, err := onlyID(frames)
	return store.Close{ID: id}, err
}

func retryJob(frames [][]byte) (store.Change, error) {
	id, err := onlyID(frames)
	return store.Retry{ID: id}, err
}

func cancelJob(frames [][]byte) (store.Change, error) {
	id, err := onlyID(frames)
	return store.Cancel{ID: id, Reason: "cancelled by a client"}, err
}

func onlyID(frames [][]byte) (jobID, error) {
	if len(frames) != 1 {
		return jobID{}, fmt.Errorf("want one frame with a UUID, not %d", len(frames))
	}
	id, err := tsp.ParseID(string(frames[0]))
	return jobID(id), err
}
