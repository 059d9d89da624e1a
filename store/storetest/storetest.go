// Package storetest is the contract that every store.Store must keep.
package storetest

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// A Backend makes a new, empty place for jobs, and returns a function that opens
// a Store there. The Store must have the default key window, and take the times
// of jobs from clock.
type Backend func(t *testing.T, clock func() time.Time) (open func() store.Store)

// Run tests a Backend. If it is durable, each test also closes and opens the
// Store along the way.
func Run(t *testing.T, backend Backend, durable bool) {
	for name, test := range map[string]func(*subject){
		"Life": life, "FirstOutcomeWins": firstOutcomeWins, "ClosedStaysClosed": closedStaysClosed,
		"Order": order, "Duplicates": duplicates, "KeyWindow": keyWindow, "Schedule": schedule,
		"Attempts": attempts, "Expiry": expiry, "Settings": settings, "Events": events, "Concurrent": concurrent,
		"Census": census, "CancelAndPurge": cancelAndPurge, "Turns": turns,
		"RetriesQueueAgain": retriesQueueAgain, "RememberedKeys": rememberedKeys, "ReplySizes": replySizes,
		"History": history, "FindKey": findKey, "Groups": groups, "Schedules": schedules, "DependenciesMustExist": dependenciesMustExist,
		"DependentsWait": dependentsWait, "ClosedDependenciesAreKept": closedDependenciesAreKept, "ManyDependencies": manyDependencies,
	} {
		t.Run(name, func(t *testing.T) {
			s := &subject{T: t, durable: durable, began: time.Now()}
			s.open = backend(t, s.now)
			s.Store = s.open()
			defer func() {
				testkit.OK(t, s.Close())
				testkit.Is(t, s.apply(store.Close{})[0].Err, store.ErrClosed)
			}()
			test(s)
		})
	}
}

type subject struct {
	T *testing.T
	store.Store
	open    func() store.Store
	durable bool
	began   time.Time
	passed  atomic.Int64
}

func (s *subject) now() time.Time       { return s.began.Add(time.Duration(s.passed.Load())) }
func (s *subject) pass(d time.Duration) { s.passed.Add(int64(d)) }

func (s *subject) restart() {
	if s.durable {
		testkit.OK(s.T, s.Close())
		s.Store = s.open()
	}
}

func (s *subject) apply(changes ...store.Change) []store.Result {
	return job.ApplyAndWait(context.Background(), s, changes...)
}

func (s *subject) must(changes ...store.Change) {
	s.T.Helper()
	for _, result := range s.apply(changes...) {
		testkit.OK(s.T, result.Err)
	}
}

func newJob(service string, o store.Options, body ...string) store.Submit {
	return store.Submit{ID: uuid.New(), Service: service, Options: o, Request: frame.Text(body...)}
}

func (s *subject) submit(service string, o store.Options, body ...string) store.Ref {
	c := newJob(service, o, body...)
	s.must(c)
	return s.job(c.ID).Ref
}

func (s *subject) job(id uuid.UUID) store.Job { return testkit.Must(s.Job(id)) }

// services lists those that have ready jobs.
func (s *subject) services() (services []string) {
	for service, counts := range testkit.Must(s.Census()) {
		if counts.Ready > 0 {
			services = append(services, service)
		}
	}
	return services
}

func (s *subject) unknown(id uuid.UUID) {
	s.T.Helper()
	_, _, err := s.Reply(id)
	testkit.Is(s.T, err, store.ErrUnknown)
}

func (s *subject) has(read func(uuid.UUID) (store.Job, [][]byte, error), id uuid.UUID, state store.State, want ...string) {
	s.T.Helper()
	job, body, err := read(id)
	testkit.OK(s.T, err)
	testkit.Equal(s.T, job.State, state)
	testkit.Frames(s.T, body, want...)
}

func refs(jobs []store.Job, err error) []store.Ref {
	out := []store.Ref{}
	for _, job := range testkit.Must(jobs, err) {
		out = append(out, job.Ref)
	}
	return out
}

func life(s *subject) {
	body := []string{"", "a\x00\n", "", strings.Repeat("x", 3<<20)}
	ref := s.submit("any *.name", store.Options{}, body...)
	s.restart()
	s.has(s.Request, ref.ID, store.Ready, body...)
	s.has(s.Reply, ref.ID, store.Ready)
	testkit.Equal(s.T, s.services(), []string{"any *.name"})
	s.must(store.Finish{Ref: ref, Reply: frame.Text("done", "")})
	s.restart()
	s.has(s.Reply, ref.ID, store.Done, "done", "")
	testkit.Equal(s.T, len(s.services()), 0)
	s.must(store.Close{ID: ref.ID}, store.Close{ID: ref.ID}, store.Close{ID: uuid.New()})
	s.restart()
	s.unknown(ref.ID)
}

func firstOutcomeWins(s *subject) {
	ref := s.submit("s", store.Options{}, "x")
	s.must(store.Finish{Ref: ref, Reply: frame.Text("first")}, store.Finish{Ref: ref, Reply: frame.Text("second")})
	s.restart()
	s.must(store.Fail{Ref: ref}, store.Postpone{Ref: ref}, store.Retry{ID: ref.ID}, store.Finish{Ref: ref, Reply: frame.Text("third")})
	s.has(s.Reply, ref.ID, store.Done, "first")
}

func closedStaysClosed(s *subject) {
	old := s.submit("s", store.Options{}, "old")
	s.must(store.Close{ID: old.ID}, store.Finish{Ref: old, Reply: frame.Text("late")})
	s.unknown(old.ID)
	s.must(store.Submit{ID: old.ID, Service: "t", Request: frame.Text("new")}, store.Finish{Ref: old, Reply: frame.Text("late")})
	s.restart()
	s.has(s.Request, old.ID, store.Ready, "new")
	testkit.Equal(s.T, s.services(), []string{"t"})
}

func order(s *subject) {
	add := func(priority int32) store.Ref { return s.submit("s", store.Options{Priority: priority}, "x") }
	lowest, first, gone, high := add(math.MinInt32), add(0), add(0), add(5)
	s.submit("ss", store.Options{}, "x")
	s.restart()
	second, highest, low := add(0), add(math.MaxInt32), add(-1)
	s.must(store.Close{ID: gone.ID})
	want := []store.Ref{highest, high, first, second, low, lowest}
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, nil, 10)), want)
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, new(s.job(high.ID)), 2)), want[2:4])
	testkit.Equal(s.T, len(s.services()), 2)
}

func duplicates(s *subject) {
	key := store.Options{Key: "k"}
	byID, byKey := newJob("s", store.Options{}, "a", "b"), newJob("s", key, "a")
	for i := range 2 { // within one group, and after a restart
		testkit.Equal(s.T, s.apply(byID, byID, byKey, newJob("s", key, "a")),
			[]store.Result{{ID: byID.ID, Changed: i == 0}, {ID: byID.ID}, {ID: byKey.ID, Changed: i == 0}, {ID: byKey.ID}})
		s.restart()
	}
	testkit.Equal(s.T, len(refs(s.Jobs("s", store.Ready, nil, 10))), 2)
	byID.Request = frame.Text("ab", "")
	for _, result := range s.apply(byID, newJob("s", key, "other")) {
		testkit.Is(s.T, result.Err, store.ErrConflict)
	}
	s.submit("another service", key, "other")
	s.submit("s", store.Options{Key: "kk"}, "other")
}

func keyWindow(s *subject) {
	key := store.Options{Key: "k"}
	ref := s.submit("s", key, "a")
	s.must(store.Close{ID: ref.ID})
	s.restart()
	s.unknown(ref.ID)
	s.pass(store.DefaultKeyWindow - time.Second)
	s.must(store.Advance{ID: ref.ID})
	testkit.Equal(s.T, s.apply(newJob("s", key, "a"))[0], store.Result{ID: ref.ID})
	testkit.Is(s.T, s.apply(newJob("s", key, "b"))[0].Err, store.ErrConflict)
	testkit.Equal(s.T, refs(s.Alarms(nil, 10)), []store.Ref{ref})
	s.pass(time.Second)
	next := newJob("s", key, "b")
	s.must(store.Advance{ID: ref.ID}, next)
	s.restart()
	testkit.Equal(s.T, s.apply(newJob("s", key, "b"))[0], store.Result{ID: next.ID})
	testkit.Equal(s.T, refs(s.Alarms(nil, 10)), []store.Ref{})
}

func schedule(s *subject) {
	at := func(d time.Duration) store.Ref { return s.submit("s", store.Options{RunAt: s.now().Add(d)}, "x") }
	later, soon, past := at(time.Hour), at(time.Minute), at(-time.Hour)
	s.must(store.Advance{ID: soon.ID})
	s.restart()
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, nil, 10)), []store.Ref{past})
	testkit.Equal(s.T, refs(s.Alarms(nil, 10)), []store.Ref{soon, later})
	testkit.Equal(s.T, refs(s.Alarms(new(s.job(soon.ID)), 10)), []store.Ref{later})
	s.pass(time.Minute)
	s.must(store.Advance{ID: soon.ID}, store.Advance{ID: later.ID})
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, nil, 10)), []store.Ref{soon, past})
}

func attempts(s *subject) {
	options := store.Options{Key: "k", Priority: -3, MaxAttempts: 4, Timeout: time.Minute, Retain: time.Hour}
	ref := s.submit("s", options, "x")
	s.restart()
	testkit.Equal(s.T, s.job(ref.ID).Options, options)
	s.must(store.Postpone{Ref: ref, Reason: "slow", TimedOut: true, Until: s.now().Add(time.Second)})
	s.restart()
	job := s.job(ref.ID)
	testkit.Equal(s.T, [3]int{int(job.State), job.Attempts, job.Timeouts}, [3]int{int(store.Scheduled), 1, 1})
	testkit.Equal(s.T, job.Error, "slow")
	s.must(store.Fail{Ref: ref, Reason: "x" + strings.Repeat("é", 2000)})
	s.restart()
	s.has(s.Request, ref.ID, store.Failed, "x")
	testkit.Equal(s.T, s.job(ref.ID).Error, "x"+strings.Repeat("é", 511))
	s.must(store.Retry{ID: ref.ID})
	s.restart()
	s.has(s.Request, ref.ID, store.Ready, "x")
	testkit.Equal(s.T, s.job(ref.ID).Attempts, 0)
	testkit.Is(s.T, s.apply(store.Retry{ID: uuid.New()})[0].Err, store.ErrUnknown)
}

func expiry(s *subject) {
	ref := s.submit("s", store.Options{Expires: s.now().Add(time.Second), Retain: time.Minute}, "x")
	s.restart()
	s.pass(time.Second)
	s.must(store.Advance{ID: ref.ID}, store.Advance{ID: ref.ID})
	s.restart()
	s.has(s.Reply, ref.ID, store.Failed)
	testkit.Contains(s.T, s.job(ref.ID).Error, "ttl")
	s.pass(time.Minute)
	s.must(store.Advance{ID: ref.ID})
	s.restart()
	s.unknown(ref.ID)
}

func settings(s *subject) {
	for _, want := range []store.Settings{
		{Paused: true, Limit: 3, Rate: 0.5, Identify: true}, {GroupLimit: -1, MaxAttempts: 2, Timeout: 3, Backoff: 4, MaxBackoff: 5, Retain: 6}, {},
	} {
		s.must(store.Configure{Service: "s", Edit: func(settings *store.Settings) { *settings = want }})
		s.restart()
		testkit.Equal(s.T, testkit.Must(s.Settings("s")), want)
		testkit.Equal(s.T, testkit.Must(s.Settings("t")), store.Settings{})
	}
}

func events(s *subject) {
	var seen []string
	s.Watch(func(event store.Event) {
		for _, job := range event.Jobs {
			seen = append(seen, job.State.String())
		}
		seen = append(seen, event.Configured...)
	})
	ref := s.submit("s", store.Options{}, "x")
	s.must(store.Postpone{Ref: ref, Until: s.now()}, store.Advance{ID: ref.ID}, store.Finish{Ref: ref}, store.Finish{Ref: ref}, store.Close{ID: ref.ID})
	s.must(store.Configure{Service: "s", Edit: func(settings *store.Settings) { settings.Paused = true }})
	s.must(store.Configure{Service: "s", Edit: func(settings *store.Settings) { settings.Paused = false }})
	testkit.Equal(s.T, seen, []string{"ready", "scheduled", "ready", "done", "closed", "s", "s"})
}

func concurrent(s *subject) {
	var clients sync.WaitGroup
	for range 32 {
		clients.Go(func() {
			for range 30 {
				body := strings.Repeat(uuid.NewString(), 500)
				ref := s.submit("s", store.Options{}, body)
				s.has(s.Request, ref.ID, store.Ready, body)
				s.must(store.Finish{Ref: ref, Reply: frame.Text(body, "!")})
				s.has(s.Reply, ref.ID, store.Done, body, "!")
				s.must(store.Close{ID: ref.ID})
				s.unknown(ref.ID)
			}
		})
	}
	clients.Wait()
}

func census(s *subject) {
	later := store.Options{RunAt: s.now().Add(time.Hour)}
	delayed, ready := s.submit("s", later, "x"), s.submit("s", store.Options{}, "x")
	var ended [5]store.Ref
	for i := range ended {
		ended[i] = s.submit("s", store.Options{Key: string(rune('a' + i))}, "x")
	}
	s.must(store.Close{ID: s.submit("gone", store.Options{}, "x").ID})
	s.restart()
	s.must(store.Finish{Ref: ended[1]}, store.Finish{Ref: ended[0]}, store.Fail{Ref: ended[2]},
		store.Postpone{Ref: ended[3], Until: later.RunAt}, store.Close{ID: ended[4].ID},
		store.Configure{Service: "paused", Edit: func(settings *store.Settings) { settings.Paused = true }})
	for range 2 {
		counts := testkit.Must(s.Census())
		testkit.Equal(s.T, slices.Sorted(maps.Keys(counts)), []string{"paused", "s"})
		testkit.Equal(s.T, counts["s"], store.Counts{Scheduled: 2, Ready: 1, Done: 2, Failed: 1})
		for state, want := range map[store.State][]store.Ref{
			store.Scheduled: {ended[3], delayed}, store.Ready: {ready}, store.Done: ended[:2], store.Failed: {ended[2]},
		} {
			testkit.Equal(s.T, refs(s.Jobs("s", state, nil, 10)), want)
			testkit.Equal(s.T, refs(s.Jobs("s", state, new(s.job(want[0].ID)), 10)), want[1:])
		}
		s.restart()
	}
}

func cancelAndPurge(s *subject) {
	ref := s.submit("s", store.Options{}, "x")
	cancel := store.Cancel{ID: ref.ID, Reason: "unwanted"}
	testkit.Equal(s.T, s.apply(cancel, cancel), []store.Result{{ID: ref.ID, Changed: true}, {ID: ref.ID}})
	testkit.Is(s.T, s.apply(store.Cancel{ID: uuid.New()})[0].Err, store.ErrUnknown)
	s.must(store.Finish{Ref: ref, Reply: frame.Text("late")})
	s.restart()
	job := s.job(ref.ID)
	testkit.Equal(s.T, job.Error == "unwanted" && job.Attempts == 0, true)
	s.must(store.Retry{ID: ref.ID}, store.Purge{Ref: ref, State: store.Failed})
	s.has(s.Request, ref.ID, store.Ready, "x")
	s.must(store.Purge{Ref: ref, State: store.Ready})
	s.unknown(ref.ID)

	delayed := s.submit("s", store.Options{RunAt: s.now().Add(time.Hour)}, "x")
	s.must(store.Cancel{ID: delayed.ID}, store.Retry{ID: delayed.ID})
	testkit.Equal(s.T, s.job(delayed.ID).State, store.Scheduled)
	s.must(store.Postpone{Ref: delayed, Until: s.now().Add(time.Hour)}, store.Cancel{ID: delayed.ID}, store.Retry{ID: delayed.ID})
	job = s.job(delayed.ID)
	testkit.Equal(s.T, job.State == store.Ready && job.RunAt.IsZero(), true)
}
