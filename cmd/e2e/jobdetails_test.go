package e2e

import (
	"context"
	"errors"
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

func (s *site) shown(id tsp.ID) admin.Job {
	return decoded[admin.Job](s, s.admin(0, "jobs", "show", "--json", id.String()))[0]
}

// eventfulJob runs a job that has every option, and that is snoozed and fails before it is
// done. text is its group, a header, its error and the name of its worker.
func (s *site) eventfulJob(text string) (id tsp.ID, after []tsp.ID) {
	var calls atomic.Int32
	work := func(_ context.Context, a tsp.Attempt) ([][]byte, error) {
		if a.ID == id {
			switch calls.Add(1) {
			case 1:
				return nil, tsp.Snooze(0)
			case 2:
				return nil, errors.New(text)
			}
		}
		return frame.Text("ok"), nil
	}
	after = s.submitMany("s", 7, tsp.Options{})
	id = s.submitWith("s", "x", tsp.Options{
		After: tsp.After(after...), Inputs: true, IfFailed: tsp.RunIfFailed, Group: text,
		Headers: tsp.NewHeaders(map[string]string{text: text}), Backoff: 2 * time.Millisecond, MaxBackoff: time.Minute,
	})
	worker := testkit.Must(mdp.NewWorker(mdp.WorkerConfig{Brokers: []string{s.endpoint}, Service: "s", Name: "<b>desk", Handler: tsp.Handle(work), Logger: testkit.Quiet}))
	testkit.Go(s.t, worker.Run)
	s.answers(id, "ok")
	return id, after
}

func TestShowHasAJobsOptionsAndHistory(t *testing.T) {
	t.Parallel()
	const text = "a\x1b[2J\tb\n"
	s := newSite(t, embedded)
	url := s.up("--http", anyPort).url()
	id, after := s.eventfulJob(text)

	job := s.shown(id)
	testkit.Equal(t, job.After, after)
	testkit.Equal(t, job.History, testkit.Must(s.Info(s.ctx, id)).History)
	fields := []string{`"finished":"`, `"backoff":0.002,"max_backoff":60,"group":"a\u001b[2J\tb\n","headers":{"a\u001b[2J\tb\n":"a\u001b[2J\tb\n"},"inputs":true,"if_failed":"run"`}
	testkit.Contains(t, expect(t, 200, `"history":[{`, url+"/api/v1/jobs/"+id.String(), ""), fields...)
	list := expect(t, 200, "jobs", url+"/api/v1/jobs", "")
	testkit.Contains(t, list, fields...)
	testkit.Equal(t, strings.Contains(list, `"history"`) || strings.Contains(list, `"after"`), false)
	expect(t, 200, `"history":[]`, url+"/api/v1/jobs/"+s.submit("idle", "x").String(), "")

	const escaped = `a\\x1b\[2J\\tb\\n`
	printed := s.admin(0, "jobs", "show", id.String())
	for _, row := range []string{
		`Finished: \d{4}-`, `Backoff: 2ms$`, `Max backoff: 1m0s$`, `Group: ` + escaped + `$`, `Header: "` + escaped + `": "` + escaped + `"$`,
		`After: ` + after[0].String(), ` and 2 more`, `Inputs: yes$`, `If failed: run$`, `ATTEMPT STARTED TOOK WORKER OUTCOME ERROR$`,
		`1 \S+ \S+ <b>desk snoozed -$`, `1 \S+ \S+ <b>desk declined a\\x1b`, `2 \S+ \S+ <b>desk replied -$`,
	} {
		hasRow(t, printed, row)
	}
	testkit.Equal(t, strings.ContainsAny(printed, "\x1b\t") || strings.Contains(printed, after[5].String()), false)
	metrics(t, url, `titanic_attempts_total{outcome="snoozed"} 1`)
}

func TestStatusHasAllOfAServicesSettings(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	minute := new(tsp.Duration(time.Minute))
	settings := testkit.Must(s.Configure(s.ctx, "s", tsp.SettingsChange{
		GroupLimit: new(0), MaxAttempts: new(3), Timeout: minute, Backoff: minute, MaxBackoff: minute, Retain: minute,
	}))
	testkit.Equal(t, s.service("s").Settings, settings)
	testkit.Contains(t, s.admin(0, "status", "--json"), `"group_limit":0,"max_attempts":3,"timeout":"1m0s","backoff":"1m0s","max_backoff":"1m0s","retain":"1m0s"`)
}

func TestTheDashboardShowsAJobsDetailsAsText(t *testing.T) {
	const markup = `<img src=x onerror="window.ran=1">`
	s := newSite(t, embedded)
	b := newBrowser(t)
	url := s.up("--http", anyPort).url()
	id, after := s.eventfulJob(markup)
	first := s.submit("idle", "x")
	held := s.submitWith("idle", "x", tsp.Options{After: tsp.After(first)})

	b.open(url)
	b.shows(`#totals [data-state="pending"]`, "2")
	b.shows("#services td", "1 waiting for other jobs")
	b.click("#jobs button", id.String())
	for _, fact := range []string{"Finished", "Group\n" + markup, markup + ": " + markup, "0.002s", after[4].String() + " and 2 more"} {
		b.shows("#job-facts", fact)
	}
	for _, cell := range []string{"snoozed", "<b>desk", markup} {
		b.shows("#job-texts td", cell)
	}
	testkit.Equal(t, b.eval(`[window.ran, document.querySelectorAll("dialog img, dialog b").length]`), ",0")
	b.click("#job-close", "Back")
	b.click("#jobs button", held.String())
	b.shows("#job-facts", "job "+first.String())
}
