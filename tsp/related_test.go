package tsp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

// call calls a service as a client in another language would, and joins the frames of the answer.
func (s *site) call(service string, frames ...string) string {
	return string(bytes.Join(testkit.Must(s.bare.Call(s.ctx, service, frame.Text(frames...)...)), []byte("|")))
}

func (s *site) workPlainly(slots int, handle mdp.Handler) {
	testkit.Go(s.t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{s.endpoint}, Service: "s", Concurrency: slots, NoMultiplex: true, Handler: handle, Logger: testkit.Quiet,
	})).Run)
}

func (s *site) failure(id tsp.ID) string {
	_, err := s.Wait(s.ctx, id)
	failed, ok := errors.AsType[*tsp.FailedError](err)
	testkit.Equal(s.t, ok, true)
	return failed.Reason
}

func node(body string, after ...tsp.ID) tsp.Job {
	return tsp.Job{Service: "s", Request: frame.Text(body), Options: tsp.Options{ID: tsp.NewID(), After: tsp.After(after...), Inputs: true, MaxAttempts: 1}}
}

func TestAGraphInOneBatchRunsOnPlainWorkers(t *testing.T) {
	eachSetUp(t, func(s *site) {
		source := node("a")
		left, right := node("b", source.Options.ID), node("c", source.Options.ID)
		join := node("d", right.Options.ID, left.Options.ID)
		for range 2 { // as a client that has missed the answer would
			for _, result := range s.SubmitBatch(s.ctx, []tsp.Job{join, left, source, right}) {
				testkit.OK(s.t, result.Err)
			}
		}
		last := join.Options.ID
		testkit.Equal(s.t, s.call(proto.Reply, last.String()), "300")
		info := testkit.Must(s.Info(s.ctx, last))
		testkit.Equal(s.t, info.State, tsp.Waiting)
		testkit.Equal(s.t, *info.WaitsFor, tsp.Obstacle{Dependencies: 2, First: right.Options.ID})

		var once sync.Once
		s.workPlainly(2, func(_ context.Context, request [][]byte) (reply [][]byte, _ error) {
			reply = frame.Text("(" + string(bytes.Join(request, nil)) + ")")
			once.Do(func() { reply = frame.Text("titanic.retry", "not now") })
			return reply, nil
		})
		testkit.Contains(s.t, s.failure(last), source.Options.ID.String()+", which failed: not now")
		testkit.OK(s.t, s.Retry(s.ctx, source.Options.ID))
		s.awaitInfo(last, func(info tsp.Info) bool { return info.State == tsp.Done })
		testkit.Frames(s.t, testkit.Must(s.Reply(s.ctx, last)), "(d(c(a))(b(a)))")
	})
}

func TestTheServerSortsABatchAndRefusesCyclesAndUnknownJobs(t *testing.T) {
	inSetUps(t, func(s *site) {
		var ids [6]string
		for i := range ids {
			ids[i] = tsp.NewID().String()
		}
		var packed []byte
		for _, edge := range [][2]int{{0, 1}, {2, 3}, {3, 2}, {4, 5}} {
			packed = proto.Pack(packed, frame.Text(proto.Submit, fmt.Sprintf(`{"id":%q,"after":[%q]}`, ids[edge[0]], ids[edge[1]]), "s", "x"))
		}
		packed = proto.Pack(packed, frame.Text(proto.Submit, fmt.Sprintf(`{"id":%q,"after":[],"inputs":true}`, ids[1]), "s", "x"))
		replies := testkit.Must(proto.Unpack(testkit.Must(s.bare.Call(s.ctx, proto.Batch, packed))[1]))
		for i, want := range []string{"200", "lead into a cycle", "lead into a cycle", "400 conflict: the job depends on " + ids[5], "200"} {
			testkit.Contains(s.t, string(replies[i][0]), want)
		}
		for options, want := range map[string]string{
			`{"inputs":true}`: `need "after"`, `{"after":["x"]}`: "a list of UUIDs", `{"after":[],"if_failed":"no"}`: `"fail" or "run"`,
			`{"group":""}`: "not empty", `{"headers":{"a":1}}`: `header "a": want text`, `{"headers":{"":""}}`: "not empty",
			`{"backoff":"2s","max_backoff":"1s"}`:                                               "longer than",
			`{"headers":{"a":"` + strings.Repeat("x", tsp.MaxHeaders) + `"}}`:                   "the limit is 8192",
			`{"after":[` + strings.Repeat(`"`+ids[0]+`",`, tsp.MaxAfter) + `"` + ids[0] + `"]}`: "the limit is 20000",
		} {
			testkit.Contains(s.t, s.call(proto.Submit, options, "s", "x"), "400 ", want)
		}
	}, map[string]setUp{"embedded": {true, true}})
}

func TestTheLongestListOfDependenciesFits(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		first := s.submit("x", tsp.Options{})
		join := s.submit(strings.Repeat("y", 1<<20-tsp.MaxAfter), tsp.Options{After: tsp.After(slices.Repeat([]tsp.ID{first}, tsp.MaxAfter)...), Inputs: true})
		s.work(echo)
		testkit.Equal(s.t, len(testkit.Must(s.Wait(s.ctx, join))), 1+tsp.MaxAfter)
	})
}

func TestGroupsRunInOrderOneAtATimeOnPlainWorkers(t *testing.T) {
	eachSetUp(t, func(s *site) {
		var jobs []tsp.Job
		want := map[string][]string{}
		for i := range 60 {
			group, n := fmt.Sprint(i%3), fmt.Sprint(i)
			jobs = append(jobs, tsp.Job{Service: "s", Request: frame.Text(group, n), Options: tsp.Options{Group: group, Backoff: time.Millisecond}})
			want[group] = append(want[group], "begin "+n, "end", "begin "+n, "end")
		}
		results := s.SubmitBatch(s.ctx, jobs)
		testkit.Equal(s.t, *testkit.Must(s.Info(s.ctx, results[59].ID)).WaitsFor, tsp.Obstacle{Turn: true})
		var mu sync.Mutex
		got := map[string][]string{}
		note := func(group []byte, what string) int {
			mu.Lock()
			defer mu.Unlock()
			got[string(group)] = append(got[string(group)], what)
			return len(got[string(group)])
		}
		s.workPlainly(8, func(_ context.Context, request [][]byte) ([][]byte, error) {
			note(request[0], "begin "+string(request[1]))
			time.Sleep(time.Millisecond)
			if note(request[0], "end")%4 == 2 {
				return frame.Text("titanic.retry", "once more"), nil
			}
			return request, nil
		})
		for _, result := range results {
			testkit.Must(s.Wait(s.ctx, result.ID))
		}
		mu.Lock()
		defer mu.Unlock()
		testkit.Equal(s.t, got, want)
	})
}

func TestHeadersReachTheWorkerAndHistoryNamesIt(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		headers := map[string]string{"trace": "<é>\n", "": ""}
		_, err := s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text("x"), Options: tsp.Options{Headers: tsp.NewHeaders(headers)}})
		testkit.Contains(s.t, err.Error(), "headers")
		delete(headers, "")
		id, verdicts := s.submit("x", tsp.Options{Headers: tsp.NewHeaders(headers)}), make(chan error, 3)
		verdicts <- tsp.Snooze(time.Millisecond)
		verdicts <- fmt.Errorf("call: %w", tsp.RetryAfter(time.Hour, errors.New("429")))
		verdicts <- nil
		s.work(func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
			return frame.Text(a.Headers.Get("trace")), <-verdicts
		})
		info := s.awaitInfo(id, func(info tsp.Info) bool { return info.Attempts == 1 })
		testkit.Equal(s.t, info.State == tsp.Scheduled && info.RunAt.Sub(info.Created) >= time.Hour, true)
		testkit.OK(s.t, s.RunNow(s.ctx, id))
		testkit.Frames(s.t, testkit.Must(s.Wait(s.ctx, id)), headers["trace"])
		info = testkit.Must(s.Info(s.ctx, id))
		for i, want := range []string{"1 snoozed ", "1 declined call: 429", "2 replied "} {
			past := info.History[i]
			testkit.Equal(s.t, fmt.Sprint(past.Number, " ", past.Outcome, " ", past.Error), want)
			testkit.Equal(s.t, past.Worker != "" && past.Start.After(info.Created) && past.Start.Before(info.Finished), true)
		}
	})
}

func TestAServicesRetainClosesItsJobs(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		earlier := s.submit("x", tsp.Options{})
		testkit.Equal(s.t, s.call(proto.Service, "s", `{"retain":"1ms","group_limit":0,"backoff":"1d"}`),
			`200|{"paused":false,"limit":0,"rate":0,"identify":false,"group_limit":0,"backoff":"24h0m0s","retain":"1ms"}`)
		forgotten, own := s.submit("x", tsp.Options{}), s.submit("x", tsp.Options{Retain: time.Hour})
		settings := testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{Retain: new(tsp.Duration(0))}))
		testkit.Equal(s.t, settings, tsp.Settings{GroupLimit: tsp.NoGroupLimit, Backoff: tsp.Duration(24 * time.Hour)})
		later := s.submit("x", tsp.Options{})
		s.work(echo)
		testkit.Eventually(s.t, "one job is closed", func() bool { return s.call(proto.Reply, forgotten.String()) == "400" })
		for _, id := range []tsp.ID{earlier, own, later} {
			testkit.Must(s.Wait(s.ctx, id))
		}
	})
}

func TestSchedulesOnTheWire(t *testing.T) {
	eachSetUp(t, func(s *site) {
		schedules := s.Schedules()
		job := tsp.Job{Service: "s", Request: frame.Text("a", ""), Options: tsp.Options{Priority: 3}}
		nightly := tsp.Schedule{Name: "nightly", Timing: tsp.Timing{Cron: "@every 1000h", Zone: "Europe/Paris"}, Job: job}
		first := testkit.Must(schedules.Set(s.ctx, nightly))
		testkit.Equal(s.t, first.Timing, tsp.Timing{Cron: nightly.Cron, Zone: nightly.Zone, Missed: tsp.MissedOnce, Overlap: tsp.OverlapSkip})
		testkit.Equal(s.t, testkit.Must(schedules.Set(s.ctx, nightly)), first)

		id := testkit.Must(schedules.Run(s.ctx, "nightly"))
		info := testkit.Must(schedules.Get(s.ctx, "nightly"))
		testkit.Frames(s.t, info.Request, "a", "")
		testkit.Equal(s.t, info.LastState == tsp.Pending && info.Runs == 1 && info.Next.Equal(first.Next), true)
		testkit.Equal(s.t, strings.Contains(s.call(proto.Schedule, "list"), id.String()), false)
		testkit.Equal(s.t, testkit.Must(schedules.Pause(s.ctx, "nightly")).Next.IsZero(), true)
		testkit.Equal(s.t, testkit.Must(schedules.Resume(s.ctx, "nightly")).Next, first.Next)

		testkit.Must(schedules.Set(s.ctx, tsp.Schedule{Name: "often", Timing: tsp.Timing{Cron: "@every 10ms"}, Job: job}))
		progress := func(holds func(tsp.ScheduleInfo) bool) {
			testkit.Eventually(s.t, "the schedule moves on", func() bool { return holds(testkit.Must(schedules.Get(s.ctx, "often"))) })
		}
		progress(func(info tsp.ScheduleInfo) bool { return info.Runs == 1 && info.SkippedTicks > 1 })
		s.workPlainly(1, func(context.Context, [][]byte) ([][]byte, error) { return frame.Text("titanic.fail", "no"), nil })
		progress(func(info tsp.ScheduleInfo) bool { return info.Runs > 3 })

		testkit.Is(s.t, schedules.Of("other").Remove(s.ctx, "often"), tsp.ErrUnknown)
		testkit.OK(s.t, schedules.Of("s").Remove(s.ctx, "often"))
		testkit.Equal(s.t, len(testkit.Must(schedules.List(s.ctx))), 1)
		testkit.Equal(s.t, len(testkit.Must(schedules.Of("other").List(s.ctx))), 0)
		for want, frames := range map[string][]string{
			"unknown verb": {"frob"}, "a definition and a body": {"set", "s", "n", "{}"}, "printable": {"get", "", "a\nb"}, "optionally a UUID": {"run"},
			`unknown field "when"`: {"set", "s", "n", `{"when":1}`, ""}, "reserved": {"set", "mmi.x", "n", `{"cron":"@every 1h"}`, ""},
			`cannot have the options`: {"set", "s", "n", `{"cron":"@every 1h","options":{"key":"k"}}`, ""},
			`"missed"`:                {"set", "s", "n", `{"cron":"@every 1h","missed":"some"}`, ""},
			"never":                   {"set", "s", "n", `{"cron":"0 0 30 2 *"}`, ""},
		} {
			testkit.Contains(s.t, s.call(proto.Schedule, frames...), "400 ", want)
		}
	})
}

func TestALongListOfSchedulesComesInPages(t *testing.T) {
	inSetUps(t, func(s *site) {
		options := tsp.Options{Headers: tsp.NewHeaders(map[string]string{"a": strings.Repeat("x", 4000)})}
		for i := range 100 {
			job := tsp.Job{Service: fmt.Sprint(i % 2), Request: frame.Text(""), Options: options}
			testkit.Must(s.Schedules().Set(s.ctx, tsp.Schedule{Name: fmt.Sprint(i), Timing: tsp.Timing{Cron: "@every 1h"}, Job: job}))
		}
		testkit.Equal(s.t, len(testkit.Must(s.Schedules().List(s.ctx))), 100)
		testkit.Equal(s.t, len(testkit.Must(s.Schedules().Of("1").List(s.ctx))), 50)
	}, map[string]setUp{"embedded": {true, true}})
}

func TestAStoreWithoutAFeatureRefusesItByName(t *testing.T) {
	ring := testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20}))
	t.Cleanup(func() { testkit.OK(t, ring.Close()) })
	s := &site{t: t, ctx: testkit.Context(t), endpoint: testkit.FreeEndpoint()}
	cfg := server.Config{Store: struct{ store.Store }{ring}, Bind: []string{s.endpoint}, Retain: time.Minute, Logger: testkit.Quiet}
	testkit.Go(t, testkit.Must(server.New(cfg)).Run)
	s.Client = s.client(testkit.Patience)
	id := s.submit("x", tsp.Options{})
	testkit.Equal(t, testkit.Must(ring.Job([16]byte(id))).Retain, time.Minute)
	for want, options := range map[string]tsp.Options{"does not have groups": {Group: "g"}, "does not have workflows": {After: tsp.After(id)}} {
		_, err := s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text("x"), Options: options})
		testkit.Contains(t, err.Error(), want)
	}
	_, err := s.Schedules().List(s.ctx)
	testkit.Contains(t, err.Error(), "keeps no schedules")
}
