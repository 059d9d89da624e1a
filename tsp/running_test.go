package tsp_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) submit(body string, o tsp.Options) tsp.ID {
	return testkit.Must(s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: frame.Text(body), Options: o}))
}

func (s *site) awaitInfo(id tsp.ID, holds func(tsp.Info) bool) (info tsp.Info) {
	s.t.Helper()
	testkit.Eventually(s.t, "the job is as expected", func() bool {
		info = testkit.Must(s.Info(s.ctx, id))
		return holds(info)
	})
	return info
}

func TestAHandlerKnowsItsJobAndIsStoppedWhenThatEnds(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		started, stopped := make(chan tsp.Attempt, 1), make(chan error, 1)
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			started <- a
			<-ctx.Done()
			stopped <- context.Cause(ctx)
			return frame.Text("cut short"), nil
		})
		for _, c := range []struct {
			options tsp.Options
			end     func(context.Context, tsp.ID) error
			want    string
		}{
			{end: s.Cancel, want: "cancelled by a client"},
			{end: s.Close, want: "unknown job"},
			{options: tsp.Options{Timeout: 200 * time.Millisecond, MaxAttempts: 1}, want: "no reply within 200ms"},
		} {
			id := s.submit("x", c.options)
			testkit.Equal(s.t, testkit.Receive(s.t, started), tsp.Attempt{Request: frame.Text("x"), ID: id, Number: 1})
			if c.end != nil {
				testkit.OK(s.t, c.end(s.ctx, id))
			}
			testkit.Is(s.t, testkit.Receive(s.t, stopped), mdp.ErrWithdrawn)
			_, err := s.Wait(s.ctx, id)
			testkit.Contains(s.t, fmt.Sprint(err), c.want)
		}
	})
}

func TestALateReplyCountsOnlyIfItsHandlerNeverLookedAtItsContext(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		release := make(chan struct{})
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			if string(a.Request[0]) == "deaf" {
				<-release
				return frame.Text("late"), nil
			}
			if a.Number == 1 {
				<-ctx.Done()
				return frame.Text("cut short"), nil
			}
			return frame.Text("whole"), nil
		})
		limited := tsp.Options{Timeout: 200 * time.Millisecond}
		testkit.Frames(s.t, testkit.Must(s.Wait(s.ctx, s.submit("attentive", limited))), "whole")

		testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{Limit: new(1)}))
		id := s.submit("deaf", limited)
		s.awaitInfo(id, func(info tsp.Info) bool { return info.Attempts == 1 && info.State == tsp.Pending })
		testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{Paused: new(true)}))
		close(release)
		testkit.Frames(s.t, testkit.Must(s.Wait(s.ctx, id)), "late")
	})
}

func TestARequestThatLooksLikeAnIdentityStaysWhole(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		s.work(echo)
		request := []string{"titanic.job", tsp.NewID().String(), "1", "x"}
		for _, identify := range []bool{false, true} {
			testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{Identify: &identify}))
			testkit.Frames(s.t, testkit.Must(s.Call(s.ctx, "s", frame.Text(request...)...)), request...)
		}
	})
}

func TestInfoFollowsAJobAndItsProgress(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		later := s.submit("x", tsp.Options{Delay: time.Hour})
		testkit.Equal(s.t, s.awaitInfo(later, func(info tsp.Info) bool { return info.State == tsp.Scheduled }).RunAt.IsZero(), false)
		id := s.submit("x", tsp.Options{})
		answer := testkit.Must(s.bare.Call(s.ctx, proto.Info, []byte(id.String())))
		testkit.Contains(s.t, string(answer[1]), `"state":"pending"`, `"attempts":0`, `"progress":null`, `"history":[]`)

		finish := make(chan struct{})
		s.work(func(ctx context.Context, a tsp.Attempt) ([][]byte, error) {
			if a.Number == 1 {
				return nil, errors.New("not yet")
			}
			for i := range 100_000 {
				tsp.ReportProgress(ctx, float64(i)/200_000, "counting")
			}
			tsp.ReportProgress(ctx, 0.75, "nearly \xff there")
			<-finish
			return nil, nil
		})
		info := s.awaitInfo(id, func(info tsp.Info) bool { return info.Progress != nil && info.Progress.Fraction > 0.5 })
		testkit.Equal(s.t, *info.Progress, tsp.Progress{Fraction: 0.75, Text: "nearly ? there"})
		testkit.Equal(s.t, info.State, tsp.Running)
		close(finish)
		info = s.awaitInfo(id, func(info tsp.Info) bool { return info.State == tsp.Done })
		testkit.Equal(s.t, info, tsp.Info{ID: id, Service: "s", State: tsp.Done, Created: info.Created, Attempts: 2, Error: "not yet",
			Finished: info.Finished, History: info.History[:2]})

		testkit.OK(s.t, s.Cancel(s.ctx, id)) // which changes nothing
		testkit.Must(s.Reply(s.ctx, id))
		for _, service := range []string{proto.Info, proto.Cancel} {
			testkit.Frames(s.t, testkit.Must(s.bare.Call(s.ctx, service, []byte(tsp.NewID().String()))), "400")
		}
	})
}

func TestAPriorityOvertakesAllButTheJobsThatHaveASlot(t *testing.T) {
	eachMultiplexedSetUp(t, func(s *site) {
		const slots = 8
		started, finish := make(chan string, 100), make(chan struct{})
		for range 50 {
			s.submit("usual", tsp.Options{})
		}
		s.work(func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
			started <- string(a.Request[0])
			<-finish
			return nil, nil
		})
		defer close(finish)
		for range slots {
			testkit.Receive(s.t, started)
		}
		s.submit("urgent", tsp.Options{Priority: 1})
		finish <- struct{}{}
		testkit.Equal(s.t, testkit.Receive(s.t, started), "urgent")
		testkit.Equal(s.t, len(started), 0)
	})
}
