// Package service answers the titanic.* services from a store. It knows nothing
// of sockets: requests come in as function calls, from either kind of broker.
//
// A service that changes a job hands the change to the store and returns. The
// client is answered when the store reports that the change is on disk. Such a
// service runs on its caller's goroutine. The services that read the store (reply,
// wait, info, schedule and batch) each have an inbox and a goroutine, though a mailbox.Host may do
// the work of the first two. Each read of a store.Shared is a round trip, so those
// reads are made side by side.
package service

import (
	"context"
	"log/slog"
	"sync"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/internal/intake"
	"github.com/titanicmq/titanic/tsp/internal/schedule"
)

// Config configures the services. Only Schedules may be nil.
type Config struct {
	Store  store.Store
	Intake *intake.Intake
	// Schedules is nil if the Store keeps none.
	Schedules *schedule.Scheduler
	// AfterRevivals calls a function once a retry has reached the jobs behind its job. It does not block.
	AfterRevivals func(then func())
	// MaxMessage bounds the bytes of a job's request.
	MaxMessage int
	// MaxWaiters returns how many calls of titanic.wait are held for their full time.
	MaxWaiters func() int
	// Running reports whether a job has an attempt under way, and its progress. It does not block.
	Running func(tsp.ID) (bool, *tsp.Progress)
	Logger  *slog.Logger
}

// A Handler takes a request without blocking, and has its Call answered once.
type Handler = func(request [][]byte, call Call)

// A Call is one request's way back to its client. Any goroutine may use it.
type Call interface {
	// Context ends when the client can no longer be answered.
	Context() context.Context
	// Reserve has proceed called once there is memory for a reply of so many bytes.
	// It replaces any earlier reservation. Neither it nor proceed may block. If the
	// Context ends first, the Call may end without proceed being called.
	Reserve(size int, proceed func())
	// Answer ends the Call.
	Answer(reply [][]byte)
}

// Services are the running services.
type Services struct {
	cfg      Config
	parsers  map[string]parser // of the services that make one change
	handlers map[string]Handler
	inboxes  []*mailbox.Mailbox[func()]
	running  sync.WaitGroup
	polls    *mailbox.Mailbox[func()]
	batches  *mailbox.Mailbox[func()]
	waiters  *waiters
	remote   chan struct{} // a token for each read of a store.Shared; nil for any other store
	stopped  chan struct{}
}

// maxRemoteReads is how many calls wait for a store.Shared at once.
const maxRemoteReads = 256

// Start starts the services. The caller must Stop them.
func Start(cfg Config) *Services {
	s := &Services{cfg: cfg, stopped: make(chan struct{})}
	if _, shared := cfg.Store.(store.Shared); shared {
		s.remote = make(chan struct{}, maxRemoteReads)
	}
	s.parsers = map[string]parser{
		proto.Request: s.request, proto.Submit: s.submit, proto.Close: closeJob, proto.Retry: retryJob, proto.Cancel: cancelJob, proto.Run: runJob,
	}
	s.handlers = map[string]Handler{proto.Service: s.configure, proto.Call: s.submitAndWait}
	for name, parse := range s.parsers {
		s.handlers[name] = s.changing(parse)
	}
	s.polls = s.serve(proto.Reply, s.reply)
	s.serve(proto.Info, s.info)
	s.serve(proto.Schedule, s.schedule)
	s.batches = s.serve(proto.Batch, s.batch)
	s.waiters = &waiters{services: s, byJob: map[jobID][]*waiter{}}
	s.waiters.inbox = s.serve(proto.Wait, s.waiters.wait)
	cfg.Store.Watch(s.waiters.notice)
	return s
}

// serve runs a service on a goroutine of its own.
func (s *Services) serve(name string, handle Handler) *mailbox.Mailbox[func()] {
	inbox := mailbox.New[func()]()
	s.inboxes = append(s.inboxes, inbox)
	s.running.Go(func() { inbox.Each(func(f func()) { f() }) })
	s.handlers[name] = func(request [][]byte, call Call) { post(inbox, call, func() { handle(request, call) }) }
	return inbox
}

// post has a service's goroutine go on with a call, or answers it if that has stopped.
func post(inbox *mailbox.Mailbox[func()], call Call, next func()) {
	if !inbox.Put(next) {
		call.Answer(proto.Error.Because("the server is stopping"))
	}
}

// read runs a function that reads the store, at once or on another goroutine.
func (s *Services) read(f func()) {
	if s.remote == nil {
		f()
		return
	}
	select {
	case s.remote <- struct{}{}:
		go func() {
			defer func() { <-s.remote }()
			f()
		}()
	case <-s.stopped: // a stop must not wait for the network
		go f()
	}
}

// Join lets a Host answer polls and waits. Batches stay on their own goroutine, since
// each is enough work to be worth another core.
func (s *Services) Join(host *mailbox.Host) {
	for _, inbox := range []*mailbox.Mailbox[func()]{s.polls, s.waiters.inbox} {
		inbox.Join(host, func() bool { return !inbox.Drain(func(f func()) { f() }) })
	}
}

// Handlers returns the services by name.
func (s *Services) Handlers() map[string]Handler { return s.handlers }

// ReleaseWaiters answers the calls of titanic.wait, and holds no more.
func (s *Services) ReleaseWaiters() { s.waiters.inbox.Put(s.waiters.releaseAll) }

// Stop returns when every request has been answered or handed to the store.
func (s *Services) Stop() {
	s.ReleaseWaiters()
	for _, inbox := range s.inboxes {
		inbox.Close()
	}
	close(s.stopped)
	s.running.Wait()
}
