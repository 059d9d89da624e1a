package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) submitWith(service, body string, o tsp.Options) tsp.ID {
	return testkit.Must(s.SubmitJob(s.ctx, tsp.Job{Service: service, Request: frame.Text(body), Options: o}))
}

func (s *site) multiplexedWorker(service string, count int, handle mdp.Handler) {
	s.runWorker(mdp.WorkerConfig{Service: service, Concurrency: count, Handler: handle})
}

func (s *site) plainWorker(service string, count int, handle mdp.Handler) {
	s.runWorker(mdp.WorkerConfig{Service: service, Concurrency: count, Handler: handle, NoMultiplex: true})
}

func (s *site) runWorker(cfg mdp.WorkerConfig) {
	cfg.Brokers, cfg.DrainTimeout, cfg.Logger = strings.Split(s.endpoint, ","), time.Millisecond, testkit.Quiet
	testkit.Go(s.t, testkit.Must(mdp.NewWorker(cfg)).Run)
}

func TestFailingJobsLeaveASoundOneItsTurn(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up()
		const failing = 40 // more than are in flight beside a broker
		s.submitMany("s", failing, tsp.Options{})
		var failures atomic.Int64
		s.multiplexedWorker("s", 1, tsp.Handle(func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
			if string(a.Request[0]) == "sound" {
				return frame.Text(fmt.Sprint(failures.Load())), nil
			}
			time.Sleep(20 * time.Millisecond) // so that a round outlasts the first pauses before a retry
			return nil, fmt.Errorf("failure %d", failures.Add(1))
		}))
		testkit.Eventually(s.t, "the worker is at work", func() bool { return failures.Load() > 0 })
		id := s.submit("s", "sound")
		submittedAt, ranAt := failures.Load(), int64(0)
		testkit.Must(fmt.Sscan(string(testkit.Must(s.Wait(s.ctx, id))[0]), &ranAt))
		testkit.Equal(s.t, ranAt-submittedAt <= failing+1, true)
	})
}

func TestOneBrokenWorkerOfFourFailsFewJobs(t *testing.T) {
	allWays(t, func(s *site) {
		broker, titanic := s.broker(), s.serve()
		s.worker("s", "-v", "--concurrency", "3", "--", "sleep", "0.1").log.Await(s.t, "READY")
		s.worker("s", "-v", "false").log.Await(s.t, "READY")
		failed := 0
		for _, id := range s.submitMany("s", 100, tsp.Options{MaxAttempts: 5}) {
			if _, err := s.Wait(s.ctx, id); err != nil {
				testkit.Contains(s.t, err.Error(), "exit status 1")
				failed++
			}
		}
		testkit.Equal(s.t, min(failed, 2), failed)
		if broker != nil {
			broker.log.Await(s.t, "keeps failing")
			return
		}
		titanic.log.Await(s.t, "keeps failing")
		testkit.Equal(s.t, s.service("s").Trouble, admin.FailingWorker)
		testkit.Contains(s.t, s.admin(0, "status"), "1 failing worker(s) slowed")
	})
}

func TestAttemptsPastTheirTimeoutCountAgainstTheLimit(t *testing.T) {
	t.Parallel()
	eachWay(t, func(s *site) {
		s.up("--attempt-timeout", "1h")
		s.ticlient(0, "", "service", "s", "--limit", "1")
		started := make(chan string, 9)
		s.plainWorker("s", 4, func(ctx context.Context, request [][]byte) ([][]byte, error) {
			started <- string(request[0])
			<-ctx.Done()
			return nil, ctx.Err()
		})
		submit := func(body string) tsp.ID { return s.submitWith("s", body, tsp.Options{Timeout: 300 * time.Millisecond}) }
		holdsThePlace := func(id tsp.ID, body string) {
			s.t.Helper()
			testkit.Equal(s.t, testkit.Receive(s.t, started), body)
			testkit.Eventually(s.t, "its retry is due", func() bool {
				job := decoded[admin.Job](s, s.admin(0, "jobs", "show", id.String(), "--json"))[0]
				return job.State == admin.Pending && job.Overdue == 1
			})
			hasRow(s.t, s.admin(0, "status"), `s .* 1 overdue`)
			testkit.Equal(s.t, len(started), 0)
		}
		first := submit("first")
		holdsThePlace(first, "first")
		second := submit("second")
		s.admin(0, "jobs", "cancel", first.String())
		holdsThePlace(second, "second")
		submit("third")
		testkit.OK(s.t, s.Close(s.ctx, second))
		testkit.Equal(s.t, testkit.Receive(s.t, started), "third")
	}, embedded, separate, separatePlain, clustered)
}

func TestADeployUsesNoAttempt(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up("--attempt-timeout", "1h")
		runs, id := s.scratch(), s.submitWith("s", "x", tsp.Options{MaxAttempts: 1})
		for n := 1; n <= 2; n++ {
			worker := s.worker("s", script(runs, `echo run >> "$0"; exec sleep 600`, "--drain", "10ms")...)
			s.awaitLines(runs, n)
			worker.terminate()
		}
		// A service manager may signal the command too.
		testkit.Equal(s.t, s.worker("s", script("", `kill $PPID; sleep 0.5; kill $$`, "--drain", "1h")...).exitCode(), 0)
		s.worker("s", "cat")
		s.answers(id, "x")
	})
}

func TestAJobThatMakesEveryWorkerLeaveEnds(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		s.up()
		id := s.submitWith("s", "x", tsp.Options{MaxAttempts: 1})
		for range 6 {
			testkit.Equal(s.t, s.worker("s", script("", `kill $PPID; exec sleep 600`, "--drain", "10ms")...).exitCode(), 0)
		}
		_, err := s.Wait(s.ctx, id)
		testkit.Contains(s.t, fmt.Sprint(err), "left before it had answered")
	})
}

func TestAHandlersErrorIsNoGoodbye(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	var runs atomic.Int64
	s.multiplexedWorker("s", 1, func(context.Context, [][]byte) ([][]byte, error) { return nil, fmt.Errorf("run %d", runs.Add(1)) })
	_, err := s.Wait(s.ctx, s.submitWith("s", "x", tsp.Options{MaxAttempts: 2}))
	testkit.Contains(t, fmt.Sprint(err), "the worker was lost")
	testkit.Equal(t, runs.Load(), 2)
}

func TestRestartsGrantNoAttemptsBeyondTheRate(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		titanic := s.up()
		s.ticlient(0, "", "service", "s", "--rate", fmt.Sprint(1/time.Hour.Seconds()))
		s.submitMany("s", 5, tsp.Options{})
		s.worker("s", "cat")
		s.worker("other", "cat")
		testkit.Eventually(s.t, "one job is done", func() bool { return s.service("s").Done == 1 })
		for _, stop := range []func(*process){(*process).terminate, (*process).kill} {
			stop(titanic)
			titanic = s.serve()
			s.awaitWorker("s")
			for range 3 { // by then a job of the other service would have run too
				testkit.Must(s.Call(s.ctx, "other", nil))
			}
			testkit.Equal(s.t, s.service("s").Pending, 4)
		}
	})
}

func TestAFullStoreDrainsAndServesOthersMeanwhile(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		const replySize = 1 << 20
		s.up("--max-size", "8MiB")
		var ids []tsp.ID
		for _, r := range s.SubmitBatch(s.ctx, slices.Repeat([]tsp.Job{{Service: "large", Request: [][]byte{make([]byte, 200_000)}}}, 50)) {
			if r.Err == nil {
				ids = append(ids, r.ID)
			}
		}
		testkit.Equal(s.t, len(ids) > 30 && len(ids) < 50, true)
		s.worker("large", "--concurrency", "4", "--", "head", "-c", fmt.Sprint(replySize), "/dev/zero")
		testkit.Eventually(s.t, "status names the cause", func() bool { return s.service("large").Trouble == admin.NoRoom })
		testkit.Contains(s.t, s.admin(0, "status"), "no room in the store")
		s.worker("small", "cat")
		for range 5 {
			testkit.Frames(s.t, testkit.Must(s.Call(s.ctx, "small", []byte("x"))), "x")
		}
		for _, id := range ids {
			testkit.Equal(s.t, frame.Size(testkit.Must(s.Wait(s.ctx, id))), replySize)
			testkit.OK(s.t, s.Close(s.ctx, id))
		}
		testkit.Equal(s.t, testkit.Must(os.Stat(s.dir+"/ring.log")).Size() <= 8<<20+3*replySize, true)
	})
}

func TestRememberedKeysAreShownDroppedAndFollowTheWindow(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		titanic := s.up()
		closeKeyed := func(service string, n int) string {
			ids := s.ticlient(0, strings.Repeat("x\n", n), "submit", service, "--lines", "-", "--key", "k")
			s.ticlient(0, ids, "close")
			return ids
		}
		dropped, kept := closeKeyed("dropped", 1100), closeKeyed("kept", 3)
		hasRow(s.t, s.admin(0, "status"), `Keys: 1103 .*purge --state closed`)
		hasRow(s.t, s.admin(0, "status"), `kept .* 3 remembered key`)
		testkit.Equal(s.t, []int{len(s.listed()), len(s.listed("--state", "closed"))}, []int{0, 1103})
		testkit.Contains(s.t, s.admin(0, "jobs", "purge", "--service", "dropped", "--yes"), "0 purged")
		testkit.Contains(s.t, s.admin(0, "jobs", "purge", "--state", "closed", "--older-than", "1h", "--yes"), "0 purged")
		testkit.Contains(s.t, s.admin(0, "jobs", "purge", "--state", "closed", "--service", "dropped", "--yes"), "1100 purged")
		testkit.Equal(s.t, closeKeyed("kept", 3), kept)
		testkit.Equal(s.t, closeKeyed("dropped", 1) != dropped[:33], true)

		titanic.terminate()
		s.serve("--key-window", "10ms")
		testkit.Eventually(s.t, "the keys are forgotten", func() bool { return !strings.Contains(s.admin(0, "status"), "remembered") })
	})
}

func TestABodyOfTooManyFramesIsRefused(t *testing.T) {
	bothTransports(t, func(s *site) {
		s.up()
		patient := testkit.Must(tsp.NewClient(tsp.Config{Brokers: []string{s.endpoint}, Timeout: testkit.Patience}))
		defer patient.Disconnect()
		for _, count := range []int{frame.MaxCount + 1, frame.MaxCount + 5000} {
			_, err := patient.Submit(s.ctx, "s", make([][]byte, count)...)
			rejected, ok := errors.AsType[*tsp.RejectedError](err)
			testkit.Equal(s.t, ok && strings.Contains(rejected.Cause, "more than 1048576 frames"), true)
		}
		testkit.Must(patient.Submit(s.ctx, "s", make([][]byte, frame.MaxCount)...))
	}, embedded, separate)
}

func TestPipelinedPollsOfLargeRepliesAreAllAnswered(t *testing.T) {
	allWays(t, func(s *site) {
		s.up()
		s.multiplexedWorker("s", 1, func(_ context.Context, request [][]byte) ([][]byte, error) {
			return append(request, make([]byte, 16_000_000*len(request[0]))), nil
		})
		large, small := s.submit("s", "x"), s.submit("s", "")
		testkit.Must(s.Wait(s.ctx, small))
		reader := s.python("testdata/pipeline.py", large.String(), small.String())
		testkit.Equal(s.t, reader.exitCode(), 0)
	})
}
