package tsp_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A site is a server in this process, with a client and a bare MDP client.
type site struct {
	t                     *testing.T
	ctx                   context.Context
	endpoint              string
	embedded, multiplexed bool
	jobs                  *watchedStore
	*tsp.Client
	bare *mdp.Client
}

// A watchedStore counts calls, and can lose acknowledgements.
type watchedStore struct {
	store.WorkflowStore
	store.GroupStore
	batches, lose, polls atomic.Int32
}

func (s *watchedStore) Apply(changes []store.Change, done func([]store.Result)) {
	if len(changes) > 0 {
		if s.batches.Add(1); s.lose.Add(-1) >= 0 {
			done = func([]store.Result) {}
		}
	}
	s.WorkflowStore.Apply(changes, done)
}

func (s *watchedStore) Reply(id uuid.UUID) (store.Job, [][]byte, error) {
	s.polls.Add(1)
	return s.WorkflowStore.Reply(id)
}

type setUp struct{ embedded, multiplexed bool }

func eachSetUp(t *testing.T, test func(*site)) {
	eachMultiplexedSetUp(t, test)
	inSetUps(t, test, map[string]setUp{"embedded, plain": {true, false}, "beside a plain broker": {false, false}})
}

func eachMultiplexedSetUp(t *testing.T, test func(*site)) {
	inSetUps(t, test, map[string]setUp{"embedded": {true, true}, "beside a broker": {false, true}})
}

func inSetUps(t *testing.T, test func(*site), setUps map[string]setUp) {
	for name, how := range setUps {
		t.Run(name, func(t *testing.T) {
			embedded := how.embedded
			s := &site{t: t, ctx: testkit.Context(t), endpoint: testkit.FreeEndpoint(), embedded: embedded, multiplexed: how.multiplexed}
			ring := testkit.Must(store.Open(t.TempDir(), store.Config{Size: 8 << 20}))
			s.jobs = &watchedStore{WorkflowStore: ring, GroupStore: ring}
			t.Cleanup(func() { testkit.OK(t, s.jobs.Close()) })
			cfg := server.Config{Store: s.jobs, Bind: []string{s.endpoint}, MaxMessage: 1 << 20, NoMultiplex: embedded && !how.multiplexed, Logger: testkit.Quiet}
			if !embedded {
				testkit.Go(t, testkit.Must(broker.Listen(broker.Config{Bind: cfg.Bind, NoMultiplex: !how.multiplexed, Logger: testkit.Quiet})).Run)
				cfg.Bind, cfg.Brokers = nil, []string{s.endpoint}
			}
			testkit.Go(t, testkit.Must(server.New(cfg)).Run)
			s.Client = s.client(testkit.Patience)
			s.bare = testkit.Must(mdp.NewClient(mdp.ClientConfig{Brokers: []string{s.endpoint}, Timeout: testkit.Patience}))
			t.Cleanup(s.bare.Close)
			// A client takes a server that is slow to register its services for one of RFC 9.
			testkit.Eventually(t, "the server has registered", func() bool { return testkit.Must(s.bare.Present(s.ctx, proto.Submit)) })
			testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{}))
			test(s)
		})
	}
}

func (s *site) client(timeout time.Duration) *tsp.Client {
	c := testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{s.endpoint}, Timeout: timeout, Tries: 100}))
	s.t.Cleanup(c.Disconnect)
	return c
}

func (s *site) work(handle func(context.Context, tsp.Attempt) ([][]byte, error)) {
	testkit.Go(s.t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{s.endpoint}, Service: "s", Concurrency: 8, Handler: tsp.Handle(handle), Logger: testkit.Quiet,
	})).Run)
}

func echo(_ context.Context, a tsp.Attempt) ([][]byte, error) { return a.Request, nil }

// dealer connects a bare socket.
func (s *site) dealer() transport.Conn {
	return transporttest.Connect(s.t, zmtp.Transport, transport.Endpoint(s.endpoint))
}

func (s *site) send(conn transport.Conn, frames ...string) {
	testkit.OK(s.t, conn.AwaitConnection(time.Now().Add(testkit.Patience), nil)) // and for room to send
	testkit.OK(s.t, conn.Send(frame.Text(append([]string{"", "MDPC01"}, frames...)...)))
}

func (s *site) receive(conn transport.Conn) (reply [][]byte) {
	for reply == nil {
		testkit.OK(s.t, s.ctx.Err())
		reply = testkit.Must(conn.Receive(time.Now().Add(time.Second)))
	}
	return reply[3:]
}

func TestTwoHundredGoroutinesShareAClient(t *testing.T) {
	runtime.GC() // files left to finalizers
	before := testkit.Descriptors()
	eachSetUp(t, func(s *site) {
		s.work(echo)
		var callers sync.WaitGroup
		for i := range 200 {
			callers.Go(func() {
				for j := range 5 {
					body := fmt.Sprint(i, "/", j)
					if reply, err := s.Call(s.ctx, "s", []byte(body)); err != nil || string(reply[0]) != body {
						s.t.Errorf("call %s: got %q, %v", body, reply, err)
					}
				}
			})
		}
		callers.Wait()
	})
	testkit.Equal(t, testkit.Descriptors() <= before, true)
}

func TestBadInputGets400AndTheCause(t *testing.T) {
	id := tsp.NewID().String()
	eachSetUp(t, func(s *site) {
		conn := s.dealer()
		for _, test := range [][]string{
			{"body is missing", proto.Request, "s"}, {"body is missing", proto.Request},
			{"empty", proto.Request, "", "x"}, {"printable", proto.Request, "a\nb", "x"}, {"printable", proto.Request, "\xff", "x"},
			{"limit is 255", proto.Request, strings.Repeat("s", 256), "x"},
			{"reserved", proto.Request, "titanic.close", "x"}, {"reserved", proto.Submit, "{}", "mmi.service", "x"},
			{"--max-message", proto.Request, "s", strings.Repeat("x", 1<<20), "x"},
			{`unknown option "colour"`, proto.Submit, `{"colour":1}`, "s", "x"},
			{"malformed UUID", proto.Reply, "../etc"}, {"malformed UUID", proto.Reply}, {"malformed UUID", proto.Close, id + "0"},
			{"one frame", proto.Close, id, id}, {"malformed time", proto.Wait, id, "-1"}, {"two frames", proto.Wait, id},
			{"packed", proto.Batch, "junk"}, {`setting "rate"`, proto.Service, "s", `{"rate":-1}`},
		} {
			s.send(conn, test[1:]...)
			reply := s.receive(conn)
			testkit.Equal(s.t, fmt.Sprintf("%d %.4s", len(reply), reply[0]), "1 400 ")
			testkit.Contains(s.t, string(reply[0]), test[0])
		}
		testkit.Equal(s.t, len(testkit.Must(s.jobs.Census())), 0)
	})
}

func TestStatusesAreBare(t *testing.T) {
	eachSetUp(t, func(s *site) {
		call := func(service string, frames ...string) [][]byte {
			return testkit.Must(s.bare.Call(s.ctx, service, frame.Text(frames...)...))
		}
		id := string(call(proto.Request, "s", "")[1])
		testkit.Equal(s.t, len(id), 32)
		testkit.Frames(s.t, call(proto.Reply, strings.ToUpper(uuid.MustParse(id).String())), "300")
		testkit.Frames(s.t, call(proto.Wait, id, "10"), "300")
		s.work(echo)
		testkit.Frames(s.t, call(proto.Wait, id, "99999999999999999999"), "200", "")
		testkit.Frames(s.t, call(proto.Reply, id), "200", "")
		testkit.Frames(s.t, call(proto.Close, id), "200")
		testkit.Frames(s.t, call(proto.Close, id), "200")
		testkit.Frames(s.t, call(proto.Reply, id), "400")
	})
}

func TestPipelinedSubmitsKeepTheirOrder(t *testing.T) {
	eachSetUp(t, func(s *site) {
		conn := s.dealer()
		for i := range 600 {
			s.send(conn, proto.Request, strings.Repeat("s", i%3), fmt.Sprint(i))
		}
		for i := range 600 {
			if reply := s.receive(conn); i%3 == 0 {
				testkit.Contains(s.t, string(reply[0]), "400 ")
			} else {
				_, body, err := s.jobs.Request(uuid.MustParse(string(reply[1])))
				testkit.OK(s.t, err)
				testkit.Frames(s.t, body, fmt.Sprint(i))
			}
		}
	})
}

func TestWaitersBlockNothing(t *testing.T) {
	eachSetUp(t, func(s *site) {
		id, conn, waiters := testkit.Must(s.Submit(s.ctx, "s", []byte("x"))), s.dealer(), 5000
		if !s.embedded {
			waiters = 300
		}
		for range waiters {
			s.send(conn, proto.Wait, id.String(), "600000")
		}
		testkit.Eventually(s.t, "all are waiting", func() bool { return int(s.jobs.polls.Load()) >= waiters })
		other := testkit.Must(s.Submit(s.ctx, "other", []byte("y")))
		_, err := s.Reply(s.ctx, other)
		testkit.Is(s.t, err, tsp.ErrPending)
		testkit.OK(s.t, s.Close(s.ctx, other))
		s.work(echo)
		answered := 0
		for range waiters {
			answered += len(s.receive(conn)) - 1
		}
		testkit.Equal(s.t, answered == waiters || !s.embedded && answered >= 96, true)
	})
}

func TestLostAcknowledgementMakesNoSecondJob(t *testing.T) {
	eachSetUp(t, func(s *site) {
		s.jobs.lose.Store(2)
		id := testkit.Must(s.client(300*time.Millisecond).Submit(s.ctx, "s", []byte("x")))
		ready := testkit.Must(s.jobs.Jobs("s", store.Ready, nil, 10))
		testkit.Equal(s.t, len(ready), 1)
		testkit.Equal(s.t, tsp.ID(ready[0].ID), id)
		_, err := s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text("y"), Options: tsp.Options{ID: id}})
		testkit.Equal(s.t, err, error(&tsp.RejectedError{Cause: "conflict: this id belongs to a different request"}))
	})
}

func TestBatchesAndMerging(t *testing.T) {
	eachSetUp(t, func(s *site) {
		jobs, ids := make([]tsp.Job, 3000), make([]tsp.ID, 3000)
		for i := range jobs {
			jobs[i] = tsp.Job{Service: "absent", Request: frame.Text(fmt.Sprint(i))}
		}
		for i := range 6 { // their replies are more than one message holds
			jobs[i].Service, jobs[i].Options.Priority = "s", int32(i)
		}
		before := s.jobs.batches.Load()
		for i, result := range s.SubmitBatch(s.ctx, jobs) {
			testkit.OK(s.t, result.Err)
			ids[i] = result.ID
		}
		testkit.Equal(s.t, s.jobs.batches.Load()-before, 1)
		large := strings.Repeat("x", 1<<20-1)
		s.work(func(_ context.Context, a tsp.Attempt) ([][]byte, error) { return append(a.Request, []byte(large)), nil })
		for _, id := range ids[:6] {
			testkit.Must(s.Wait(s.ctx, id))
		}
		for i, result := range s.ReplyBatch(s.ctx, ids) {
			if i < 6 {
				testkit.Frames(s.t, result.Reply, fmt.Sprint(i), large)
			} else {
				testkit.Is(s.t, result.Err, tsp.ErrPending)
			}
		}
		s.CloseBatch(s.ctx, ids[:1000])
		before = s.jobs.batches.Load()
		var closers sync.WaitGroup
		for _, id := range ids[1000:] {
			closers.Go(func() { testkit.OK(s.t, s.Close(s.ctx, id)) })
		}
		closers.Wait()
		testkit.Equal(s.t, s.multiplexed || s.jobs.batches.Load()-before < 2000, true)
		for _, result := range s.ReplyBatch(s.ctx, ids) {
			testkit.Is(s.t, result.Err, tsp.ErrUnknown)
		}
	})
}

func TestWorkerSteersItsJob(t *testing.T) {
	eachSetUp(t, func(s *site) {
		testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{Identify: new(true)}))
		var mended atomic.Bool
		s.work(func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
			switch {
			case string(a.Request[0]) == "large":
				return [][]byte{make([]byte, 1<<20+1)}, nil
			case mended.Load():
				return frame.Text("titanic.fail", a.ID.String()), nil // only looks like a verdict
			case a.Number == 1:
				return nil, errors.New("first")
			}
			panic(fmt.Sprint("attempt ", a.Number))
		})
		id := testkit.Must(s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text("x"), Options: tsp.Options{MaxAttempts: 2}}))
		_, err := s.Wait(s.ctx, id)
		testkit.Equal(s.t, err, error(&tsp.FailedError{ID: id, Reason: "panic: attempt 2"}))
		mended.Store(true)
		testkit.OK(s.t, s.Retry(s.ctx, id))
		testkit.Frames(s.t, testkit.Must(s.Wait(s.ctx, id)), "titanic.fail", id.String())
		_, err = s.Call(s.ctx, "s", []byte("large"))
		testkit.Contains(s.t, fmt.Sprint(err), "failed", "--max-message")
	})
}

func TestFallsBackToTheRFCServices(t *testing.T) {
	id, polls := tsp.NewID(), 0
	b := testkit.Must(broker.Listen(broker.Config{Bind: []string{"127.0.0.1:0"}, Integrated: map[string]broker.Service{
		proto.Request: func(_ [][]byte, answer func([][]byte)) { answer(frame.Text("200 OK", id.String())) },
		proto.Close:   func(_ [][]byte, answer func([][]byte)) { answer(frame.Text("200")) },
		proto.Reply: func(_ [][]byte, answer func([][]byte)) {
			answer([][][]byte{frame.Text("300"), frame.Text("200", "pong"), frame.Text("400 UNKNOWN")}[min(polls, 2)])
			polls++
		},
	}}))
	testkit.Go(t, b.Run)
	s := &site{t: t, ctx: testkit.Context(t), endpoint: b.Endpoints()[0]}
	c := s.client(testkit.Patience)
	testkit.Frames(t, testkit.Must(c.Call(s.ctx, "s", []byte("ping"))), "pong")
	_, err := c.Reply(s.ctx, id)
	testkit.Is(t, err, tsp.ErrUnknown)
	job := tsp.Job{Service: "s", Request: frame.Text("x")}
	results := c.SubmitBatch(s.ctx, []tsp.Job{job, job, {Service: "s", Request: job.Request, Options: tsp.Options{Delay: time.Hour}}})
	testkit.Equal(t, results[:2], []tsp.Result{{ID: id}, {ID: id}})
	testkit.Is(t, results[2].Err, tsp.ErrUnsupported)
	testkit.Is(t, c.Retry(s.ctx, id), tsp.ErrUnsupported)
}
