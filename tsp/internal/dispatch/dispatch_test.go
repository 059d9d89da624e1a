package dispatch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// A rig is a dispatcher on a real store, whose Link the test plays.
type rig struct {
	t *testing.T
	store.Store
	reads  atomic.Int64
	listed atomic.Int64 // calls of Jobs
	cfg    setup
	stop   func()

	mu        sync.Mutex
	capacity  map[string]int
	watchers  map[string]func(delivery.Capacity)
	claim     func(delivery.Claim)
	connected func(bool)
	sent      []*sent
}

// A setup is the dispatcher's Config, and the kind of its Link.
type setup struct {
	Config
	lossy, multiplexed bool
}

// A sent is an attempt. It implements delivery.Handle.
type sent struct {
	body  string
	at    time.Time
	label delivery.Label
	delivery.Listener
	once              sync.Once
	stopped, released atomic.Bool
}

func (s *sent) end(reply [][]byte, err error) { s.once.Do(func() { s.End(reply, err) }) }
func (s *sent) Stop()                         { s.stopped.Store(true) }
func (s *sent) Resume(to delivery.Listener)   { s.Listener = to }

func (s *sent) Release() {
	if s.released.Store(true); s.Listener != nil {
		s.end(nil, delivery.ErrWithdrawn)
	}
}

func run(t *testing.T, cfg setup, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, capacity: map[string]int{}, watchers: map[string]func(delivery.Capacity){}}
		r.Store = testkit.Must(store.OpenMemory(store.Config{Size: 1 << 20, MaxSize: 1 << 20}))
		defer func() { testkit.OK(t, r.Close()) }()
		cfg.Monitor = NewMonitor()
		cfg.Store, cfg.Link, cfg.Timeout, cfg.MaxReply, cfg.Logger = r, link{r}, 30*time.Second, 900<<10, testkit.Quiet
		r.cfg = cfg
		r.start()
		defer func() { r.stop() }()
		test(r)
	})
}

func (r *rig) start() {
	r.stop = testkit.Go(r.t, func(ctx context.Context) error {
		Run(ctx, r.cfg.Config)
		return nil
	})
}

func (r *rig) restart() {
	r.stop()
	r.start()
}

func (r *rig) Retries(service string, limit int) ([]store.Job, error) {
	return r.Store.(store.RetryLister).Retries(service, limit)
}

func (r *rig) Jobs(service string, state store.State, after *store.Job, limit int) ([]store.Job, error) {
	r.reads.Add(1)
	r.listed.Add(1)
	return r.Store.Jobs(service, state, after, limit)
}

func (r *rig) Alarms(after *store.Job, limit int) ([]store.Job, error) {
	r.reads.Add(1)
	return r.Store.Alarms(after, limit)
}

type link struct{ *rig }

func (l link) Watch(service string, report func(delivery.Capacity)) Watch {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers[service] = report
	report(l.capacityOf(service))
	return watch{l.rig, service}
}

type watch struct {
	*rig
	service string
}

func (watch) NewJob() {}

func (w watch) Stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.watchers, w.service)
}

func (l link) Send(_ string, label delivery.Label, request [][]byte, to delivery.Listener) (delivery.Handle, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &sent{body: string(bytes.Join(request, []byte("|"))), at: time.Now(), label: label, Listener: to}
	l.sent = append(l.sent, s)
	return s, l.cfg.lossy
}

func (l link) Listen(claim func(delivery.Claim), connected func(bool)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.claim, l.connected = claim, connected
	connected(true)
}

func (r *rig) capacityOf(service string) delivery.Capacity {
	return delivery.Capacity{Slots: r.capacity[service], Guessed: r.cfg.lossy, CanClaim: r.cfg.multiplexed}
}

func (s *sent) reply(frames ...string) {
	s.end(frame.Text(frames...), nil)
	synctest.Wait()
}

func (r *rig) workers(service string, n int) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.capacity[service] = n; r.watchers[service] != nil {
		r.watchers[service](r.capacityOf(service))
	}
}

func (r *rig) take() (taken []*sent) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	taken, r.sent = r.sent, nil
	return taken
}

// expect checks what was sent since the last look, after some time has passed.
func (r *rig) expect(after time.Duration, bodies ...string) []*sent {
	r.t.Helper()
	time.Sleep(after)
	taken := r.take()
	var got []string
	for _, s := range taken {
		got = append(got, s.body)
	}
	testkit.Frames(r.t, frame.Text(got...), bodies...)
	return taken
}

func (r *rig) apply(c store.Change) error {
	done := make(chan error, 1)
	r.Apply([]store.Change{c}, func(results []store.Result) { done <- results[0].Err })
	return <-done
}

func (r *rig) submit(service, body string, o store.Options) uuid.UUID {
	id := uuid.New()
	testkit.OK(r.t, r.apply(store.Submit{ID: id, Service: service, Options: o, Request: frame.Text(body)}))
	return id
}

func (r *rig) configure(s store.Settings) {
	testkit.OK(r.t, r.apply(store.Configure{Service: "s", Edit: func(to *store.Settings) { *to = s }}))
}

// is checks a job's state and its reply or error.
func (r *rig) is(id uuid.UUID, want string) {
	r.t.Helper()
	synctest.Wait()
	job, reply, err := r.Reply(id)
	got := job.State.String() + " " + job.Error
	if err != nil {
		got = err.Error()
	} else if job.State == store.Done {
		got = "done " + string(bytes.Join(reply, []byte("|")))
	}
	testkit.Contains(r.t, got, want)
}

var none store.Options

func TestOrderAndIndependenceOfServices(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		for i := range 3 * windowSize {
			r.submit("s", fmt.Sprint(i), none)
		}
		r.submit("absent", "never", none)
		r.submit("s", "urgent", store.Options{Priority: 1})
		r.expect(time.Hour)
		r.workers("s", 3)
		busy := r.expect(0, "urgent", "0", "1")
		r.workers("other", 1)
		r.submit("other", "not delayed", none)
		r.expect(0, "not delayed")
		for i := 2; i < 3*windowSize; i++ {
			busy[0].reply("ok")
			busy = r.expect(0, fmt.Sprint(i))
		}
	})
}

func TestWaitingJobsCostNothing(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		var ids []uuid.UUID
		for range 2 * alarmPage {
			ids = append(ids, r.submit("absent", "x", none), r.submit("s", "x", store.Options{RunAt: time.Now().Add(time.Hour)}))
		}
		r.workers("s", 1<<20)
		r.expect(time.Second)
		before := r.reads.Load()
		r.expect(time.Hour - 2*time.Second)
		testkit.Equal(t, r.reads.Load()-before <= 60, true) // one look at the clock a minute
		time.Sleep(2 * time.Second)
		due := r.take()
		testkit.Equal(t, len(due), 2*alarmPage)
		for _, s := range due {
			s.end(frame.Text(""), nil)
		}
		for _, id := range ids {
			testkit.OK(t, r.apply(store.Close{ID: id}))
		}
		r.expect(3 * linger)
		testkit.Equal(t, len(r.watchers), 0)
	})
}

func TestRetriesForEverWithCappedBackoff(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 1)
		id := r.submit("s", "poison", none)
		attempt, pauses := r.expect(0, "poison")[0], map[time.Duration]bool{}
		for n := range 40 {
			attempt.end(nil, errors.New("the worker was lost"))
			failed, longest := time.Now(), min(30*time.Second, 100*time.Millisecond<<min(n, 20))
			r.is(id, "scheduled the worker was lost")
			r.submit("s", "behind it", none)
			r.expect(0, "behind it")[0].reply("ok")
			attempt = r.expect(longest+alarmGap, "poison")[0]
			testkit.Equal(t, attempt.at.Sub(failed) >= longest/2, true)
			pauses[attempt.at.Sub(failed)] = true
		}
		testkit.Equal(t, len(pauses) > 30, true)
	})
}

func TestTimeoutsDoubleAndALateReplyWins(t *testing.T) {
	for _, lossy := range []bool{false, true} {
		run(t, setup{lossy: lossy}, func(r *rig) {
			r.workers("s", 9)
			id := r.submit("s", "long", none)
			first := r.expect(0, "long")[0]
			r.expect(30 * time.Second)
			second := r.expect(time.Second, "long")[0]
			r.expect(59 * time.Second)
			r.expect(2*time.Second, "long")
			first.reply("late")
			second.reply("later")
			r.is(id, "done late")
			testkit.Frames(t, func() [][]byte { _, reply, _ := r.Reply(id); return reply }(), "late")
			r.expect(time.Hour)
		})
	}
}

func TestLossyLinkIsNotFlooded(t *testing.T) {
	run(t, setup{lossy: true}, func(r *rig) {
		for _, body := range []string{"a", "b", "c"} {
			r.submit("s", body, none)
		}
		r.workers("s", 2)
		queued := r.expect(20*time.Second, "a", "b")
		queued[0].reply("ok")
		r.expect(29*time.Second, "c") // b's time runs from a's reply
		for range 100 {
			r.submit("s", "backlog", none)
		}
		time.Sleep(24 * time.Hour)
		testkit.Equal(t, len(r.take()) <= 2*12, true) // the timeout doubles 12 times in a day
	})
}

func TestJobClosedInFlightStaysClosed(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 1)
		running, waiting := r.submit("s", "a", none), r.submit("s", "cancelled", none)
		attempt := r.expect(0, "a")[0]
		testkit.OK(t, errors.Join(r.apply(store.Close{ID: waiting}), r.apply(store.Close{ID: running})))
		attempt.reply("too late")
		r.is(running, "unknown job")
		r.expect(time.Hour)
	})
}

func TestFailures(t *testing.T) {
	run(t, setup{Config: Config{MaxAttempts: 2}}, func(r *rig) {
		r.workers("s", 9)
		id := r.submit("s", "x", none)
		r.expect(0, "x")[0].end(nil, delivery.ErrNoWorker) // not counted
		r.expect(time.Second, "x")[0].reply("titanic.retry", "first")
		r.expect(time.Second, "x")[0].reply("titanic.retry", "second")
		r.is(id, "failed second")
		for _, test := range [][]string{
			{"failed for good", "titanic.fail", "for good"},
			{"failed the reply is too large: 921601 bytes", strings.Repeat("x", 900<<10+1)},
			{"failed the reply is too large for the store", strings.Repeat("x", 900<<10)},
			{"done titanic.fail|x", "titanic.ok", "titanic.fail", "x"},
		} {
			r.expect(time.Hour)
			testkit.OK(t, r.apply(store.Retry{ID: id}))
			r.expect(0, "x")[0].reply(test[1:]...)
			r.is(id, test[0])
		}
		id = r.submit("s", "y", store.Options{MaxAttempts: 3, Timeout: time.Second})
		r.expect(4*time.Second, "y", "y", "y")
		r.is(id, "failed no reply within 1s")
	})
}

func TestExpiry(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 2)
		o := store.Options{Expires: time.Now().Add(time.Second), Retain: time.Minute}
		finishes, fails, waits, plain := r.submit("s", "a", o), r.submit("s", "b", o), r.submit("s", "c", o), r.submit("absent", "d", none)
		running := r.expect(2*time.Second, "a", "b")
		r.is(waits, "failed its ttl ran out")
		running[0].reply("in time")
		running[1].reply("titanic.retry", "why")
		r.expect(time.Second)
		r.is(finishes, "done in time")
		r.is(fails, "failed its ttl ran out; last error: why")
		r.expect(time.Minute)
		r.is(finishes, "unknown job")
		r.is(waits, "unknown job")
		r.expect(100 * time.Hour)
		r.is(plain, "ready")
	})
}

func TestSettings(t *testing.T) {
	run(t, setup{}, func(r *rig) {
		r.workers("s", 100)
		r.configure(store.Settings{Paused: true})
		var ids []uuid.UUID
		for i := range 7 {
			ids = append(ids, r.submit("s", fmt.Sprint(i), none))
		}
		r.expect(time.Hour)
		r.configure(store.Settings{Limit: 2})
		r.expect(time.Second, "0", "1")[0].reply("ok")
		r.expect(time.Second, "2")
		r.configure(store.Settings{Rate: 0.5})
		r.expect(1900*time.Millisecond, "3")
		r.expect(2200*time.Millisecond, "4", "5")
		r.configure(store.Settings{Identify: true})
		r.expect(0, "titanic.job|"+tsp.ID(ids[6]).String()+"|1|6")[0].reply("titanic.retry", "")
		r.expect(time.Second, "titanic.job|"+tsp.ID(ids[6]).String()+"|2|6")
	})
}
