package tsp_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) openJobs() int64 {
	counts := testkit.Must(s.jobs.Census())["s"]
	return counts.Ready + counts.Scheduled + counts.Done + counts.Failed
}

func TestOneCallSubmitsAndWaits(t *testing.T) {
	eachSetUp(t, func(s *site) {
		call := func(frames ...string) [][]byte {
			return testkit.Must(s.bare.Call(s.ctx, proto.Call, frame.Text(frames...)...))
		}
		id := tsp.NewID().String()
		options := `{"id":"` + id + `"}`
		testkit.Frames(s.t, call("1", options, "s", "x", "y"), "300", id)
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			if string(a.Request[0]) == "bad" {
				return nil, tsp.Permanent(errors.New("no good"))
			}
			return echo(ctx, a)
		})
		for _, want := range []string{"200", "500 failed: no good"} {
			var answer [][]byte
			testkit.Eventually(s.t, "the job has its outcome", func() bool {
				if answer = call("5000", options, "s", "x", "y"); want != "200" {
					answer = call("5000", `{"key":"k"}`, "s", "bad")
				}
				return string(answer[0]) != "300"
			})
			if testkit.Must(tsp.ParseID(string(answer[1]))); want == "200" {
				testkit.Frames(s.t, answer, "200", id, "x", "y")
			} else {
				testkit.Frames(s.t, answer, want, string(answer[1]))
			}
		}
		for want, request := range map[string][]string{
			"malformed time": {"soon", "{}", "s", "x"}, "body is missing": {"1", "{}", "s"}, "want options": {"1"},
			"different request": {"1", options, "s", "z"}, "too large": {"1", "{}", "s", strings.Repeat("x", proto.MaxCall)},
		} {
			answer := call(request...)
			testkit.Contains(s.t, string(answer[0]), "400 ", want)
			testkit.Equal(s.t, len(answer), 1)
		}
		testkit.Equal(s.t, s.openJobs(), 2)
	})
}

func TestCallThatEndsBeforeItsAcknowledgementClosesItsJob(t *testing.T) {
	eachSetUp(t, func(s *site) {
		s.jobs.lose.Store(1)
		ctx, cancel := context.WithCancel(s.ctx)
		s.jobs.Watch(func(store.Event) { cancel() })
		_, err := s.Call(ctx, "s", []byte("x"))
		testkit.Is(s.t, err, context.Canceled)
		testkit.Equal(s.t, s.openJobs(), 0)
	})
}

func TestCallLeavesOnlyAFailedJobOpen(t *testing.T) {
	eachSetUp(t, func(s *site) {
		hanging := make(chan struct{}, 1)
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			switch string(a.Request[0]) {
			case "bad":
				return nil, tsp.Permanent(errors.New("no good"))
			case "slow":
				time.Sleep(1100 * time.Millisecond) // longer than its first call is held
			case "hang":
				hanging <- struct{}{}
				<-s.t.Context().Done()
			}
			return echo(ctx, a)
		})
		for _, body := range []string{"quick", "slow", strings.Repeat("large", 10_000)} {
			testkit.Frames(s.t, testkit.Must(s.Call(s.ctx, "s", []byte(body))), body)
		}
		ctx, cancel := context.WithCancel(s.ctx)
		go func() {
			<-hanging
			cancel()
		}()
		_, err := s.Call(ctx, "s", []byte("hang"))
		testkit.Is(s.t, err, context.Canceled)
		testkit.Eventually(s.t, "all are closed", func() bool { return s.openJobs() == 0 })

		_, err = s.Call(s.ctx, "s", []byte("bad"))
		failed, _ := errors.AsType[*tsp.FailedError](err)
		testkit.Equal(s.t, testkit.Must(s.Info(s.ctx, failed.ID)).Error, "no good")
		_, err = s.Call(s.ctx, "titanic.reply", []byte("x"))
		testkit.Contains(s.t, err.Error(), "rejected")
	})
}

func TestACallWhoseFirstAnswerIsLostMakesNoSecondJob(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		runs := make(chan tsp.ID, 10)
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			runs <- a.ID
			return echo(ctx, a)
		})
		c := s.client(500 * time.Millisecond)
		testkit.Must(c.Configure(s.ctx, "s", tsp.SettingsChange{}))
		s.jobs.lose.Store(1)
		testkit.Frames(s.t, testkit.Must(c.Call(s.ctx, "s", []byte("x"))), "x")
		testkit.Equal(s.t, [2]int64{int64(len(runs)), s.openJobs()}, [2]int64{1, 0})
	})
}
