package e2e

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func TestPythonPeersInEachRole(t *testing.T) {
	t.Parallel()
	for _, language := range []string{"python", "go"} {
		test := func(s *site) {
			s.up()
			if language == "python" {
				s.python("testdata/peers.py", "worker")
			} else {
				testkit.Go(s.t, testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
					Brokers: []string{s.endpoint}, Service: "echo", Transport: s.transport,
					Handler: func(_ context.Context, request [][]byte) ([][]byte, error) { return request, nil },
				})).Run)
			}
			testkit.Equal(s.t, s.python("testdata/peers.py", "client").exitCode(), 0)
			testkit.Frames(s.t, testkit.Must(s.Call(s.ctx, "echo", nil, []byte("a\x00\n"), nil)), "", "a\x00\n", "")
		}
		t.Run(language+" worker", func(t *testing.T) {
			bothTransports(t, test, embedded, separate, foreign)
			eachWay(t, test, clustered)
		})
	}
}

func TestPythonExample(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up()
		example := s.python("../../examples/python/jobs.py")
		testkit.Equal(s.t, example.exitCode(), 0)
		testkit.Equal(s.t, example.log.String(), "200 21\n500 failed: odd number\n200\n")
	})
}

func TestProcessesStartInAnyOrder(t *testing.T) {
	t.Parallel()
	for how, orders := range map[setUp][]string{embedded: {"cwt", "wtc", "tcw"}, separate: {"cwtb", "cbwt", "tbcw", "wtbc", "btwc", "bwct"}} {
		for _, order := range orders {
			t.Run(fmt.Sprint(how, " ", order), func(t *testing.T) {
				s := newSite(t, how)
				var client *process
				for _, who := range order {
					switch who {
					case 'b':
						s.broker().log.Await(t, "ready")
					case 't':
						titanic := s.launch()
						testkit.Eventually(t, "it is ready, or waits for its broker", func() bool {
							return strings.Contains(titanic.log.String(), "is ready") || strings.Contains(titanic.log.String(), "cannot reach")
						})
					case 'w':
						s.worker("upper", "tr", "a-z", "A-Z").log.Await(t, "started")
					case 'c':
						client = spawn(t, bin+"/ticlient", "call", "upper", "hi", "--broker", s.endpoint, "--request-timeout", "30s")
					}
				}
				testkit.Equal(t, client.exitCode(), 0)
				testkit.Contains(t, "\n"+client.log.String(), "\nHI\n") // it may first say that there is no worker
			})
		}
	}
}

// A load keeps submitting, and remembers what was acknowledged.
type load struct {
	count   atomic.Int64
	stopped atomic.Bool
	clients sync.WaitGroup
	acked   [8]map[tsp.ID]string
}

func (s *site) load() *load {
	l := &load{}
	s.t.Cleanup(l.stop)
	for i := range l.acked {
		l.acked[i] = map[tsp.ID]string{}
		l.clients.Go(func() {
			for n := 0; n < 1e6 && !l.stopped.Load() && s.t.Context().Err() == nil; n++ {
				body := fmt.Sprint(i, "/", n)
				id, err := s.Submit(s.t.Context(), "echo", []byte(body))
				if err != nil {
					continue
				}
				l.acked[i][id] = body
				l.count.Add(1)
				if n%4 == 0 { // keeps the backlog small
					_, _ = s.Wait(s.t.Context(), id)
				}
			}
		})
	}
	return l
}

// advance waits until a number of further jobs have been acknowledged.
func (l *load) advance(t *testing.T) {
	jobs := int64(100)
	if testing.Short() {
		jobs = 20
	}
	target := l.count.Load() + jobs
	testkit.Eventually(t, "more jobs are acknowledged", func() bool { return l.count.Load() >= target })
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.clients.Wait()
}

func (l *load) verify(s *site) {
	l.stop()
	s.ctx = testkit.Context(s.t)
	for _, acked := range l.acked {
		for id, body := range acked {
			s.answers(id, body)
		}
	}
	s.t.Logf("%d jobs each got their own reply", l.count.Load())
}

func TestKillLoop(t *testing.T) {
	kills := 3
	if *soak {
		kills = 100
	} else if testing.Short() {
		kills = 1
	}
	for how, victims := range map[setUp][]string{embedded: {"titanic", "worker"}, separate: {"titanic", "worker", "broker"}} {
		for _, victim := range victims {
			t.Run(victim, func(t *testing.T) { bothTransports(t, func(s *site) { killAgainAndAgain(s, victim, kills) }, how) })
		}
	}
}

func killAgainAndAgain(s *site, victim string, kills int) {
	start := map[string]func() *process{
		"broker":  s.broker,
		"titanic": func() *process { return s.serve("--attempt-timeout", "5s") },
		"worker":  func() *process { return s.worker("echo", "--concurrency", "4", "cat") },
	}
	running := map[string]*process{}
	for _, name := range []string{"broker", "titanic", "worker"} {
		running[name] = start[name]()
	}
	l := s.load()
	for range kills {
		l.advance(s.t)
		running[victim].kill()
		running[victim] = start[victim]()
	}
	l.advance(s.t)
	l.verify(s)
	running["titanic"].terminate()
	s.run(0, "", "titanic", "check", "--dir", s.dir)
}

func TestSIGTERMUnderLoadWithAFrozenWorker(t *testing.T) {
	bothTransports(t, func(s *site) {
		broker, titanic := s.broker(), s.serve()
		frozen := s.worker("stuck", "cat")
		s.awaitWorker("stuck")
		testkit.OK(s.t, frozen.Process.Signal(syscall.SIGSTOP))
		s.submit("stuck", string(make([]byte, 10<<20))) // more than the connection's buffers hold
		worker, l := s.worker("echo", "cat"), s.load()
		l.advance(s.t)
		titanic.terminate()
		s.serve("--attempt-timeout", "5s")
		l.advance(s.t)
		worker.terminate()
		if s.worker("echo", "cat"); broker != nil {
			broker.terminate()
			s.broker()
		}
		l.verify(s)
	}, embedded, separate)
}

// The timeout is an hour in the tests below, so none of them can pass by it.

func TestOneOfTwoIdleWorkersIsKilled(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		s.up("--attempt-timeout", "1h")
		doomed := s.worker("echo", "cat")
		s.awaitWorker("echo")
		s.worker("echo", "-v", "cat").log.Await(s.t, "READY")
		s.awaitWorker("titanic.submit")
		doomed.kill()
		ids := make([]tsp.ID, 100)
		for i := range ids {
			ids[i] = s.submit("echo", fmt.Sprint(i))
		}
		for i, id := range ids {
			s.answers(id, fmt.Sprint(i))
		}
	}, embedded, separate)
}

func TestAttemptEndsAtOnceWithItsWorkerOrBroker(t *testing.T) {
	t.Parallel()
	bothTransports(t, func(s *site) {
		broker, runs := s.broker(), s.scratch()
		s.serve("--attempt-timeout", "1h")
		hanging := script(runs, `echo run >> "$0"; exec sleep 600`, "--no-multiplex")
		worker, id := s.worker("s", hanging...), s.submit("s", "x")
		s.awaitLines(runs, 1)
		if broker != nil {
			broker.kill()
			s.broker()
			s.awaitLines(runs, 2)
		}
		worker.kill()
		s.worker("s", "cat")
		s.answers(id, "x")
	}, embedded, separate, separatePlain)
}

func TestFiveSlowJobsRunOnceEachWithNoFurtherTraffic(t *testing.T) {
	bothWays(t, func(s *site) {
		if s.setUp == separate {
			spawn(s.t, bin+"/titanic", "broker", "--bind", s.endpoint, "--heartbeat", "50ms")
			s.serve("--attempt-timeout", "1h")
		} else {
			s.serve("--attempt-timeout", "1h", "--heartbeat", "50ms")
		}
		runs := s.scratch()
		var ids []tsp.ID
		for i := range 5 {
			ids = append(ids, s.submit("slow", fmt.Sprintln(i)))
		}
		s.worker("slow", script(runs, `sleep 0.5; tee -a "$0"`)...) // ten heartbeats of the broker's
		s.awaitLines(runs, 5)
		for i, id := range ids {
			s.answers(id, fmt.Sprintln(i))
		}
		testkit.Equal(s.t, len(s.awaitLines(runs, 5)), 5)
	})
}

func TestJobThatKillsItsWorkersStopsNoOther(t *testing.T) {
	allWays(t, func(s *site) {
		s.up("--attempt-timeout", "1h")
		poison, ids := s.submit("s", "poison"), make([]tsp.ID, 100)
		for i := range ids {
			ids[i] = s.submit("s", fmt.Sprint(i))
		}
		for worker := (*process)(nil); len(ids) > 0; {
			if worker == nil {
				worker = s.worker("s", script("", `read -r job; [ "$job" != poison ] || kill -9 $PPID; printf %s "$job"`)...)
			}
			select {
			case <-worker.done:
				worker = nil
			default:
			}
			if _, err := s.Reply(s.ctx, ids[0]); err == nil {
				ids = ids[1:]
			} else {
				testkit.Is(s.t, err, tsp.ErrPending)
			}
		}
		_, err := s.Reply(s.ctx, poison)
		testkit.Is(s.t, err, tsp.ErrPending)
	})
}
