package service

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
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
		s.cfg.Store.Apply([]store.Change{change}, func(results []store.Result) { call.Answer(acknowledge(change, results[0])) })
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
	const maxOptions = 16 << 10
	if len(frames) == 0 || len(frames[0]) > maxOptions {
		return nil, fmt.Errorf("want options of at most %d bytes, a service name and a body", maxOptions)
	}
	var options tsp.Options
	if err := options.UnmarshalJSON(frames[0]); err != nil {
		return nil, err
	}
	return s.newJob(frames[1:], options)
}

func (s *Services) newJob(frames [][]byte, o tsp.Options) (store.Change, error) {
	if len(frames) < 2 {
		return nil, errors.New("the body is missing: want a service name and at least one more frame")
	}
	service, body := string(frames[0]), frames[1:]
	if err := tsp.CheckTarget(service); err != nil {
		return nil, err
	}
	if size := frame.Size(body); size > s.cfg.MaxMessage {
		return nil, fmt.Errorf("the body is too large: %d bytes, and the server's --max-message is %d", size, s.cfg.MaxMessage)
	}
	if len(body) > frame.MaxCount {
		return nil, errors.New(proto.TooManyFrames)
	}
	if o.ID == (tsp.ID{}) {
		o.ID = tsp.NewID()
	}
	after := func(d time.Duration) time.Time {
		if d == 0 {
			return time.Time{}
		}
		return time.Now().Add(d)
	}
	return store.Submit{ID: jobID(o.ID), Service: service, Request: body, Options: store.Options{
		Key: o.Key, Priority: o.Priority, RunAt: cmp.Or(after(o.Delay), o.At), Expires: after(o.TTL),
		Retain: o.Retain, MaxAttempts: o.MaxAttempts, Timeout: o.Timeout,
	}}, nil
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
