package storetest

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// This file tests what ties jobs to each other: dependencies, groups and schedules.

func after(refs ...store.Ref) (o store.Options) {
	for _, ref := range refs {
		o.After += job.IDsOf(ref.ID)
	}
	return o
}

func (s *subject) peek(id uuid.UUID) store.Item {
	return testkit.Must(optional[store.WorkflowStore](s).Peek(id))
}

// collect does what a server does about a closed job, when the time for which that is Kept has passed.
func (s *subject) collect(id uuid.UUID) (stillKept bool) {
	s.pass(time.Hour)
	s.must(store.Advance{ID: id})
	return s.peek(id).State == store.Kept
}

func dependenciesMustExist(s *subject) {
	optional[store.WorkflowStore](s)
	known, closed := s.submit("s", store.Options{}, "x"), s.submit("s", store.Options{Key: "k"}, "x")
	s.must(store.Close{ID: closed.ID})
	itself := newJob("s", store.Options{}, "x")
	itself.Options = after(store.Ref{ID: itself.ID})
	for want, c := range map[string]store.Submit{
		"unknown": newJob("s", after(known, store.Ref{ID: uuid.New()}), "x"), "closed": newJob("s", after(closed), "x"), "cycle": itself,
	} {
		err := s.apply(c)[0].Err
		testkit.Is(s.T, err, store.ErrConflict)
		testkit.Contains(s.T, err.Error(), want)
		s.unknown(c.ID)
	}
}

func dependentsWait(s *subject) {
	first := newJob("s", store.Options{}, "x")
	second := newJob("t", after(store.Ref{ID: first.ID}, store.Ref{ID: first.ID}), "y")
	s.must(first, second)
	parent, child := s.job(first.ID).Ref, s.job(second.ID).Ref
	other := s.submit("t", after(parent), "z")
	s.must(store.Finish{Ref: child, Reply: frame.Text("too soon")})
	s.restart()
	workflows := optional[store.WorkflowStore](s)
	s.has(s.Request, child.ID, store.Waiting, "y")
	testkit.Equal(s.T, testkit.Must(s.Census())["t"], store.Counts{Waiting: 2})
	testkit.Equal(s.T, refs(s.Jobs("t", store.Waiting, nil, 10)), []store.Ref{child, other})
	testkit.Equal(s.T, testkit.Must(workflows.Dependents(parent.ID, store.Ref{}, 10)), []store.Ref{child, other})
	testkit.Equal(s.T, testkit.Must(workflows.Dependents(parent.ID, child, 10)), []store.Ref{other})
	testkit.Equal(s.T, testkit.Must(workflows.Unsettled(store.Ref{}, 1)), []store.Ref{child})

	s.must(job.Block{Ref: child, Reason: "why"}, job.Block{Ref: other, Reason: "why"}, store.Cancel{ID: other.ID, Reason: "unwanted"})
	s.restart()
	testkit.Equal(s.T, s.job(child.ID).Error, "why")
	s.must(job.Release{Ref: child}, job.Revive{Ref: child}, job.Revive{Ref: other})
	s.has(s.Request, child.ID, store.Waiting, "y")
	s.has(s.Request, other.ID, store.Failed, "z")

	s.must(job.Release{Ref: child, Request: frame.Text("y", "input")}, job.Release{Ref: child, Request: frame.Text("twice")})
	s.restart()
	s.has(s.Request, child.ID, store.Ready, "y", "input")
	testkit.Equal(s.T, s.apply(second)[0], store.Result{ID: child.ID})
	testkit.Equal(s.T, testkit.Must(optional[store.WorkflowStore](s).Dependents(parent.ID, store.Ref{}, 10)), []store.Ref{other})
}

func closedDependenciesAreKept(s *subject) {
	optional[store.WorkflowStore](s)
	done, dropped := s.submit("s", store.Options{Key: "k", Retain: time.Second}, "x"), s.submit("s", store.Options{}, "x")
	unread := s.submit("s", store.Options{}, "x")
	plain, dependent := newJob("s", after(done, unread), "z"), newJob("s", after(done, dropped), "y")
	dependent.Options.Inputs = true
	s.must(plain, store.Finish{Ref: unread, Reply: frame.Text("no input")}, store.Close{ID: unread.ID})
	item, reply, err := optional[store.Exporter](s).Export(unread.ID)
	testkit.Equal(s.T, err == nil && item.IsDone() && reply == nil, true)
	s.must(store.Close{ID: plain.ID})
	testkit.Equal(s.T, s.collect(unread.ID), false)

	s.must(dependent, store.Finish{Ref: done, Reply: frame.Text("reply", "")}, store.Close{ID: dropped.ID})
	s.pass(time.Second)
	s.must(store.Advance{ID: done.ID})
	s.restart()
	s.unknown(done.ID)
	s.unknown(dropped.ID)
	testkit.Equal(s.T, testkit.Must(s.Census()), map[string]store.Counts{"s": {Waiting: 1}})
	testkit.Equal(s.T, s.collect(done.ID) && s.collect(dropped.ID), true)
	testkit.Equal(s.T, len(testkit.Must(optional[store.Exporter](s).Inventory())), 3)
	item, reply, err = optional[store.Exporter](s).Export(done.ID)
	testkit.Frames(s.T, testkit.Must(reply, err), "reply", "")
	testkit.Equal(s.T, [2]bool{item.IsDone(), new(s.peek(dropped.ID)).IsDone()}, [2]bool{true, false})
	testkit.Is(s.T, s.apply(store.Submit{ID: dropped.ID, Service: "s", Request: frame.Text("x")})[0].Err, store.ErrConflict)
	testkit.Is(s.T, s.apply(newJob("s", after(done), "late"))[0].Err, store.ErrConflict)

	s.must(job.Release{Ref: s.job(dependent.ID).Ref})
	testkit.Equal(s.T, s.collect(done.ID) || s.collect(dropped.ID), false)
	s.restart()
	testkit.Equal(s.T, s.apply(dependent, newJob("s", store.Options{Key: "k"}, "x")), []store.Result{{ID: dependent.ID}, {ID: done.ID}})
	testkit.Equal(s.T, len(testkit.Must(optional[store.WorkflowStore](s).Unsettled(store.Ref{}, 10))), 0)
}

func manyDependencies(s *subject) {
	optional[store.WorkflowStore](s)
	var changes []store.Change
	var options store.Options
	for range 600 {
		parent := newJob("s", store.Options{}, "x")
		changes, options.After = append(changes, parent), options.After+job.IDsOf(parent.ID)
	}
	join := newJob("t", options, "y")
	s.must(append(changes, join)...)
	ref := s.job(join.ID).Ref
	s.restart()
	testkit.Equal(s.T, s.peek(join.ID).After, options.After)
	testkit.Equal(s.T, testkit.Must(optional[store.WorkflowStore](s).Dependents(options.After.At(599), store.Ref{}, 10)), []store.Ref{ref})
	s.must(job.Release{Ref: ref})
	s.has(s.Request, ref.ID, store.Ready, "y")
	s.must(store.Finish{Ref: ref, Reply: frame.Text("z")})
	s.restart()
	s.has(s.Reply, ref.ID, store.Done, "z")
	testkit.Equal(s.T, s.job(ref.ID).After, options.After)
}

func groups(s *subject) {
	optional[store.GroupStore](s)
	add := func(group string) store.Ref { return s.submit("s", store.Options{Group: group}, "x") }
	list := func(from store.State) []store.Ref {
		return refs(optional[store.GroupStore](s).Group("s", "a", from, 10))
	}
	first, second, third, other, plain := add("a"), add("a"), add("a"), add("aa"), add("")
	s.submit("ss", store.Options{Group: "b"}, "x")
	s.must(job.Admit{Ref: other}, job.Admit{Ref: second}, job.Admit{Ref: third}, store.Postpone{Ref: second, Until: s.now().Add(time.Hour)})
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, nil, 10)), []store.Ref{plain, other, third})
	testkit.Equal(s.T, list(store.Ready), []store.Ref{third, second, first})
	s.must(store.Fail{Ref: third}, store.Retry{ID: third.ID})
	s.restart()
	s.has(s.Request, other.ID, store.Ready, "x")
	testkit.Equal(s.T, list(store.Ready), []store.Ref{second, first, third})
	testkit.Equal(s.T, list(store.Waiting), []store.Ref{first, third})
	var names []string
	for name := testkit.Must(optional[store.GroupStore](s).NextGroup("s", "")); name != ""; {
		names, name = append(names, name), testkit.Must(optional[store.GroupStore](s).NextGroup("s", name))
	}
	testkit.Equal(s.T, slices.Sorted(slices.Values(names)), []string{"a", "aa"})
}

func schedules(s *subject) {
	optional[store.WorkflowStore](s)
	at := job.StoredTime(s.now())
	want := store.Schedule{
		Name: "nightly", Service: "s", Definition: "{}", Paused: true, Next: at, NextID: uuid.New(), Passed: at.Add(-1e9), Last: at.Add(-2e9),
		LastID: uuid.New(), Runs: 1, Skipped: 2, Missed: 3, LastSkipped: at.Add(-3e9), Error: "why",
	}
	set := func(name string, verdict job.EditVerdict, request ...string) store.Result {
		c := job.EditSchedule{Name: name, Edit: func(stored *store.Schedule) (job.EditVerdict, error) {
			*stored = want
			return verdict, nil
		}}
		if request != nil {
			c.Request = frame.Text(request...)
		}
		return s.apply(c)[0]
	}
	testkit.Is(s.T, set("nightly", job.KeepSchedule).Err, store.ErrUnknown)
	for i, request := range []string{"old", "new", "new"} {
		testkit.Equal(s.T, set("nightly", job.KeepSchedule, request), store.Result{ID: job.ScheduleID("nightly"), Changed: i < 2})
	}
	testkit.Equal(s.T, len(testkit.Must(s.Census())), 0)

	tick := store.Submit{ID: want.NextID, Service: "s", Request: frame.Text("new"), Link: &job.Link{}}
	s.must(tick, store.Close{ID: tick.ID}, store.Close{ID: job.ScheduleID("nightly")})
	s.restart()
	testkit.Equal(s.T, testkit.Must(optional[store.WorkflowStore](s).Schedules("", 10)), []store.Schedule{want})
	testkit.Equal(s.T, s.collect(tick.ID), true)
	testkit.Is(s.T, s.apply(tick)[0].Err, store.ErrConflict)

	want.NextID = uuid.New()
	testkit.OK(s.T, set("nightly", job.KeepSchedule).Err)
	testkit.OK(s.T, set("weekly", job.KeepSchedule, "").Err)
	testkit.Equal(s.T, s.collect(tick.ID), false)
	s.restart()
	_, request, err := optional[store.Exporter](s).Export(job.ScheduleID("nightly"))
	testkit.Frames(s.T, testkit.Must(request, err), "new")
	testkit.Equal(s.T, testkit.Must(optional[store.WorkflowStore](s).Schedules("nightly", 10))[0].Name, "weekly")
	testkit.OK(s.T, set("nightly", job.RemoveSchedule).Err)
	s.restart()
	testkit.Equal(s.T, testkit.Must(optional[store.Exporter](s).Inventory()), []store.Ref{{ID: job.ScheduleID("weekly")}})
}
