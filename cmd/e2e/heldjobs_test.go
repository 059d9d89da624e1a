package e2e

import (
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func (s *site) awaitState(id tsp.ID, want tsp.State) {
	s.t.Helper()
	testkit.Eventually(s.t, "the job is "+string(want), func() bool { return testkit.Must(s.Info(s.ctx, id)).State == want })
}

func TestAWaitingJobIsPendingAndSaysWhatItWaitsFor(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		t := s.t
		server := s.up("--http", anyPort)
		first := s.submitMany("first", 2, tsp.Options{})
		held := s.submitMany("held", 2, tsp.Options{After: tsp.After(first...)})
		mixed := s.submitMany("mixed", 3, tsp.Options{After: tsp.After(first[1])})
		mixed = slices.Insert(mixed, 0, s.submit("mixed", "x"))
		later := s.submitWith("mixed", "x", tsp.Options{Delay: time.Hour})

		looksRight := func(noWorkers string) {
			table := s.admin(0, "status")
			hasRow(t, table, `held [0-] 2 0 0 0 0 - 2 waiting for other jobs$`)
			hasRow(t, table, `mixed [0-] 4 1 0 0 0 \w+ `+noWorkers+`3 waiting for other jobs$`)
			total := decoded[admin.Status](s, s.admin(0, "status", "--json"))[0].Total
			testkit.Equal(t, []int64{total.Pending, total.Waiting}, []int64{8, 5})
			testkit.Equal(t, s.listed("--state", "pending"), slices.Concat(first, held, mixed))
			testkit.Equal(t, s.listed("--state", "waiting"), slices.Concat(held, mixed[1:]))
			testkit.Equal(t, s.listed("--state", "running"), nil)
			testkit.Contains(t, s.admin(0, "jobs", "list", "--json", "--service", "held"), `"state":"pending","waiting":true`)
			hasRow(t, s.admin(0, "jobs", "list"), held[0].String()+` held pending,waiting `)
			testkit.Equal(t, s.shown(held[0]).WaitsFor, &tsp.Obstacle{Dependencies: 2, First: first[0]})
			hasRow(t, s.admin(0, "jobs", "show", held[0].String()), `Waits for: job `+first[0].String()+` and 1 more$`)
		}
		looksRight("no workers; ")
		metrics(t, server.url(), `titanic_jobs{service="mixed",state="pending"} 4`, `titanic_waiting_jobs{service="mixed"} 3`,
			`titanic_oldest_job_age_seconds{service="held"} 0`+"\n")

		page, hint := s.run(0, "", "titanic", "jobs", "list", "--service", "mixed", "--limit", "2", "--json", "--dir", s.dir)
		testkit.Equal(t, decoded[admin.Job](s, page)[1].ID, mixed[1])
		cursor := regexp.MustCompile(`--after ([\w-]+)`).FindStringSubmatch(hint)[1]
		testkit.Equal(t, s.listed("--service", "mixed", "--after", cursor), []tsp.ID{mixed[2], mixed[3], later})

		if s.setUp == embedded {
			server.terminate()
			looksRight("")
			s.serve()
		}
		testkit.Equal(t, s.admin(0, "jobs", "cancel", "--service", "held", "--state", "pending"), "2 cancelled\n")
		testkit.Equal(t, s.admin(0, "jobs", "purge", "--state", "waiting", "--yes"), "3 purged\n")
		testkit.Equal(t, s.listed("--service", "mixed"), []tsp.ID{mixed[0], later})
	})
}

func TestAnActionMissesNoJobOfAGroupThatMovesUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for _, action := range [][]string{{"cancel"}, {"purge", "--yes"}} {
		ids := s.submitMany("s", 2*admin.MaxPage+100, tsp.Options{Group: "g"})
		s.awaitState(ids[0], tsp.Pending)
		testkit.Equal(t, s.shown(ids[1]).WaitsFor, &tsp.Obstacle{Turn: true})
		testkit.Contains(t, s.admin(0, slices.Concat([]string{"jobs"}, action, []string{"--state", "pending"})...), "2100 ")
		testkit.Equal(t, s.service("s").Pending, 0)
	}
}

func TestOldestAgeCountsAWaitInAGroupButNotForDependencies(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	first := s.submitWith("grouped", "x", tsp.Options{Group: "g"})
	second := s.submitWith("grouped", "x", tsp.Options{Group: "g"})
	dependent := s.submitWith("dependent", "x", tsp.Options{After: tsp.After(first), IfFailed: tsp.RunIfFailed})
	s.admin(0, "jobs", "cancel", first.String())
	s.awaitState(second, tsp.Pending)
	s.awaitState(dependent, tsp.Pending)

	status := decoded[admin.Status](s, s.admin(0, "status", "--json"))[0]
	ageFrom := func(since time.Time) float64 { return status.Time.Sub(since).Round(time.Millisecond).Seconds() }
	testkit.Equal(t, status.Services[0].OldestAge <= ageFrom(s.shown(first).Finished), true)
	testkit.Equal(t, status.Services[1].OldestAge, ageFrom(s.shown(second).Created))
}

func TestRunEndsTheWaitForATimeButNotForOtherJobs(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		t := s.t
		url := s.up("--http", anyPort).url()
		ready, later := s.submit("s", "x"), s.submitMany("s", 3, tsp.Options{Delay: time.Hour})
		both := s.submitWith("s", "x", tsp.Options{Delay: time.Hour, After: tsp.After(ready)})
		s.submitWith("s", "x", tsp.Options{After: tsp.After(ready)})
		other := s.submitWith("other", "x", tsp.Options{Delay: time.Hour})
		testkit.Equal(t, s.shown(both).RunAt.IsZero(), false)

		testkit.Equal(t, s.admin(4, "jobs", "run", later[0].String(), ready.String(), tsp.NewID().String()), "1 made due; 1 in no state to be\n")
		expect(t, 200, `"changed":1,`, url+"/api/v1/jobs/run", `{"filter": {"states": ["pending"]}, "dry_run": true}`)
		s.complains(2, "does nothing", "titanic", "jobs", "run", "--state", "failed", "--dir", s.dir)
		testkit.Equal(t, s.admin(0, "jobs", "run", "--service", "s"), "3 made due\n")
		testkit.Equal(t, s.listed("--state", "scheduled"), []tsp.ID{other})
		testkit.Equal(t, s.shown(both).Waiting, true)
		s.worker("s", "--", "cat")
		s.answers(later[2], "x")
		s.answers(both, "x")
	})
}
