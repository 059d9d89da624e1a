package dispatch

import (
	"math"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// expectAfter checks that a job is sent again after a pause, to which at most a tenth is added.
func (r *rig) expectAfter(pause time.Duration, body string) *sent {
	r.t.Helper()
	r.expect(pause - time.Millisecond)
	return r.expect(pause/10+2*alarmGap, body)[0]
}

func TestBackoffComesFromTheJobThenItsServiceThenTheServer(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		options  store.Options
		settings store.Settings
		want     []time.Duration
	}{
		{store.Options{}, store.Settings{}, []time.Duration{s, 2 * s, 4 * s, 5 * s, 5 * s}},
		{store.Options{}, store.Settings{Backoff: job.Duration(2 * s)}, []time.Duration{2 * s, 4 * s, 5 * s}},
		{store.Options{Backoff: 3 * s}, store.Settings{Backoff: job.Duration(s), MaxBackoff: job.Duration(10 * s)}, []time.Duration{3 * s, 6 * s, 10 * s}},
		{store.Options{Backoff: 8 * s}, store.Settings{}, []time.Duration{8 * s, 8 * s}},
		{store.Options{MaxBackoff: s / 2}, store.Settings{}, []time.Duration{s / 2, s / 2}},
	} {
		run(t, setup{Config: Config{Backoff: s, MaxBackoff: 5 * s}}, func(r *rig) {
			r.configure(c.settings)
			r.workers("s", 1)
			r.submit("s", "x", c.options)
			attempt := r.expect(0, "x")[0]
			for _, pause := range c.want {
				attempt.reply("titanic.retry", "no")
				attempt = r.expectAfter(pause, "x")
			}
		})
	}
}

func TestABackoffWithoutACapDoublesUpTo300Times(t *testing.T) {
	testkit.Equal(t, pauseAfter(9, backoff.Policy{First: time.Minute}) >= 256*time.Minute, true)
	testkit.Equal(t, pauseAfter(1000, backoff.Policy{First: time.Minute}), 300*time.Minute)
	testkit.Equal(t, pauseAfter(1000, backoff.Policy{First: math.MaxInt64}) > 0, true)
	testkit.Equal(t, pauseAfter(1000, backoff.Policy{Cap: math.MaxInt64}) > 0, true)
}

func TestAServiceGivesItsJobsATimeoutAndALimitOfAttempts(t *testing.T) {
	run(t, setup{Config: Config{MaxAttempts: 9}}, func(r *rig) {
		r.configure(store.Settings{MaxAttempts: 2, Timeout: job.Duration(time.Second)})
		r.workers("s", 4)
		id, own := r.submit("s", "x", none), r.submit("s", "own", store.Options{Timeout: time.Minute})
		first := r.expect(0, "x", "own")[0]
		r.expect(1200*time.Millisecond, "x")
		testkit.Equal(r.t, first.stopped.Load(), true)
		r.expect(2 * time.Second)
		r.is(id, "failed no reply within 1s")
		r.is(own, "ready")
	})
}

func TestAWorkerChoosesThePauseAndEachAttemptIsRemembered(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "x", store.Options{MaxAttempts: 3})
		attempt, began := r.expect(0, "x")[0], time.Now()
		attempt.Assigned("desk")
		time.Sleep(time.Second)
		attempt.reply("titanic.snooze", "1m")
		r.restart()
		r.expect(time.Minute - time.Millisecond)
		r.expect(2*alarmGap, "x")[0].reply("titanic.snooze", "1d", "titanic.retry", "for an older server")
		r.expect(24*time.Hour - time.Millisecond)
		r.expect(2*alarmGap, "x")[0].reply("partial", "titanic.delay", "90s", "titanic.retry", "429")
		r.expect(90*time.Second - time.Millisecond)
		r.expect(2*alarmGap, "x")[0].reply("titanic.snooze", "soon")
		r.expect(time.Second, "x")[0].reply("titanic.ok", "titanic.snooze", "1s")
		r.is(id, "done titanic.snooze|1s")

		history := testkit.Must(r.Job(id)).History.Attempts()
		testkit.Equal(r.t, history[0], store.Attempt{Number: 1, Start: job.StoredTime(began), Duration: time.Second, Worker: "desk", Outcome: job.Snoozed})
		for i := range history {
			history[i] = store.Attempt{Number: history[i].Number, Outcome: history[i].Outcome, Error: history[i].Error}
		}
		testkit.Equal(r.t, history[1:], []store.Attempt{
			{Number: 1, Outcome: job.Snoozed}, {Number: 1, Outcome: job.Declined, Error: "429"},
			{Number: 2, Outcome: job.Declined, Error: `the worker's titanic.snooze has "soon", and not a duration such as 90s`}, {Number: 3, Outcome: job.Replied},
		})
	})
}
