package storetest

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// optional returns the Store as an interface that it need not have. Without it, the test is skipped.
func optional[Interface any](s *subject) Interface {
	extended, ok := s.Store.(Interface)
	if !ok {
		s.T.Skip("the store does not have this optional interface")
	}
	return extended
}

func retriesQueueAgain(s *subject) {
	optional[store.RetryLister](s)
	first, second, waiting := s.submit("s", store.Options{}, "x"), s.submit("s", store.Options{}, "x"), s.submit("s", store.Options{}, "x")
	for _, ref := range []store.Ref{second, first} {
		s.must(store.Postpone{Ref: ref, Until: s.now()}, store.Advance{ID: ref.ID})
	}
	newer, urgent := s.submit("s", store.Options{}, "x"), s.submit("s", store.Options{Priority: 1}, "x")
	want := []store.Ref{urgent, waiting, second, first, newer}
	listed := testkit.Must(s.Jobs("s", store.Ready, nil, 10))
	testkit.Equal(s.T, refs(listed, nil), want)
	testkit.Equal(s.T, refs(s.Jobs("s", store.Ready, &listed[2], 10)), want[3:])
	testkit.Equal(s.T, refs(store.OldestWaiting(s.Store, "s")), []store.Ref{first, waiting, urgent})
	s.must(store.Finish{Ref: first})
	testkit.Equal(s.T, refs(optional[store.RetryLister](s).Retries("s", 10)), []store.Ref{second})
}

func rememberedKeys(s *subject) {
	keys := func() map[string]store.Keys { return testkit.Must(optional[store.KeyCounter](s).Keys()) }
	kept, dropped := s.submit("s", store.Options{Key: "kept"}, "x"), s.submit("s", store.Options{Key: "dropped"}, "x")
	open := s.submit("t", store.Options{Key: "open"}, "x")
	testkit.Equal(s.T, keys(), map[string]store.Keys{})
	s.must(store.Close{ID: kept.ID}, store.Close{ID: dropped.ID})
	s.restart()
	testkit.Equal(s.T, keys(), map[string]store.Keys{"s": {Count: 2}})
	testkit.Equal(s.T, refs(s.Jobs("s", store.Closed, nil, 10)), []store.Ref{kept, dropped})
	testkit.Equal(s.T, len(testkit.Must(s.Census())), 1)

	s.must(store.Purge{Ref: dropped, State: store.Closed}, store.Purge{Ref: open, State: store.Closed})
	s.restart()
	testkit.Equal(s.T, keys(), map[string]store.Keys{"s": {Count: 1}})
	s.has(s.Request, open.ID, store.Ready, "x")
	s.submit("s", store.Options{Key: "dropped"}, "another request")
	testkit.Is(s.T, s.apply(newJob("s", store.Options{Key: "kept"}, "another request"))[0].Err, store.ErrConflict)
}

func replySizes(s *subject) {
	sizer, reply := optional[store.ReplySizer](s), strings.Repeat("y", 5000)
	ref := s.submit("s", store.Options{}, strings.Repeat("x", 9000))
	job, _, err := sizer.ReplyUpTo(ref.ID, 0)
	testkit.Equal(s.T, testkit.Must(job, err).State, store.Ready)
	s.must(store.Finish{Ref: ref, Reply: frame.Text(reply)})
	_, _, err = sizer.ReplyUpTo(ref.ID, len(reply)-1)
	large, ok := errors.AsType[*store.LargeReplyError](err)
	testkit.Equal(s.T, ok && large.Size >= len(reply) && large.Size < len(reply)+500, true)
	_, body, err := sizer.ReplyUpTo(ref.ID, large.Size)
	testkit.Frames(s.T, testkit.Must(body, err), reply)
}

func turns(s *subject) {
	wait := func() (wait time.Duration) {
		s.must(store.TakeTurn{Service: "s", Report: func(d time.Duration) { wait = d }})
		return wait.Round(time.Second)
	}
	setRate := func(interval time.Duration) {
		s.must(store.Configure{Service: "s", Edit: func(settings *store.Settings) { settings.Rate = 1 / interval.Seconds() }})
	}
	testkit.Equal(s.T, []time.Duration{wait(), wait()}, []time.Duration{0, 0})
	setRate(time.Hour)
	testkit.Equal(s.T, wait(), 0)
	s.restart()
	s.pass(10 * time.Minute)
	testkit.Equal(s.T, wait(), 50*time.Minute)
	setRate(30 * time.Minute)
	testkit.Equal(s.T, wait(), 20*time.Minute)
	s.pass(-24 * time.Hour) // a clock that is set back costs one interval, not a day
	testkit.Equal(s.T, wait(), 30*time.Minute)
	s.pass(31 * time.Minute)
	testkit.Equal(s.T, []time.Duration{wait(), wait()}, []time.Duration{0, 30 * time.Minute})
}

func history(s *subject) {
	options := store.Options{Backoff: time.Second, MaxBackoff: time.Hour, Headers: `{"a":"` + strings.Repeat("b", 9000) + `"}`}
	ref, long := s.submit("s", options, "x"), strings.Repeat("é", 600)
	attempt := func(n int, outcome job.Outcome, reason string) store.Attempt {
		return store.Attempt{Number: n, Start: job.StoredTime(s.now()), Duration: time.Second, Worker: fmt.Sprint("worker ", n), Outcome: outcome, Error: reason}
	}
	var want []store.Attempt
	for n := 1; n <= 11; n++ {
		want = append(want, attempt(n, job.Declined, long[:254]))
		s.must(store.Postpone{Ref: ref, Reason: long, Attempt: want[n-1]})
	}
	want = append(want, attempt(12, job.Snoozed, ""), attempt(12, job.Replied, ""))
	s.must(store.Snooze{Ref: ref, Until: s.now().Add(time.Hour), Attempt: want[11]})
	s.restart()
	snoozed := s.job(ref.ID)
	testkit.Equal(s.T, snoozed.State == store.Scheduled && snoozed.Attempts == 11 && snoozed.Finished.IsZero(), true)
	s.must(store.RunNow{ID: ref.ID})
	s.restart()
	s.has(s.Request, ref.ID, store.Ready, "x")
	s.must(store.Finish{Ref: ref, Reply: frame.Text("y"), Attempt: want[12]})
	s.restart()
	done := s.job(ref.ID)
	testkit.Equal(s.T, done.History.Attempts(), want[3:])
	testkit.Equal(s.T, done.Finished, job.StoredTime(s.now()))
	options.RunAt = done.RunAt
	testkit.Equal(s.T, done.Options, options)
}

func findKey(s *subject) {
	find := func(service, key string) (store.Job, error) {
		return optional[store.KeyFinder](s).FindKey(service, key)
	}
	open, closed := s.submit("s", store.Options{Key: "open"}, "x"), s.submit("s", store.Options{Key: "closed"}, "x")
	s.must(store.Close{ID: closed.ID})
	s.restart()
	testkit.Equal(s.T, testkit.Must(find("s", "open")).Ref, open)
	testkit.Equal(s.T, testkit.Must(find("s", "closed")).State, store.Closed)
	for _, unknown := range [][2]string{{"s", "ope"}, {"s", ""}, {"t", "open"}} {
		_, err := find(unknown[0], unknown[1])
		testkit.Is(s.T, err, store.ErrUnknown)
	}
}
