package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func TestServeIgnoresTheVariablesOfAClientsJobs(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server := titanicWith(t, []string{"TITANIC_RETAIN=1ms", "TITANIC_BACKOFF=2h", "TITANIC_MAX_BACKOFF=1h"}, s.serveArgs()...)
	server.log.Await(t, "titanic is ready")
	testkit.Contains(t, server.log.String(), "TITANIC_RETAIN is for ticlient", "TITANIC_SERVE_RETAIN", "TITANIC_SERVE_MAX_BACKOFF")
	testkit.Equal(t, strings.Contains(server.log.String(), "in force"), false)
	testkit.Equal(t, s.shown(s.submit("s", "x")).Retain, 0)
	server.terminate()

	server = titanicWith(t, []string{"TITANIC_RETAIN=1ms", "TITANIC_SERVE_RETAIN=1d"}, s.serveArgs()...)
	server.log.Await(t, "titanic is ready")
	testkit.Contains(t, server.log.String(), "a default retain is in force", "24h0m0s", "set_by=TITANIC_SERVE_RETAIN")
	testkit.Equal(t, s.shown(s.submit("s", "x")).Retain, 86400)
}

func TestServeGivesJobsItsBackoffAndRetain(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.complains(2, "longer than the --max-backoff", "titanic", s.serveArgs("--backoff", "2m", "--max-backoff", "1m")...)
	s.complains(2, "above zero", "titanic", s.serveArgs("--retain", "0s")...)

	server := s.up("--backoff", "10h", "--max-backoff", "15h", "--retain", "1ms")
	testkit.Contains(t, server.log.String(), "a default retain is in force", "set_by=--retain")
	s.worker("failing", "--", "false")
	id := s.submit("failing", "x")
	for i, pause := range []time.Duration{10 * time.Hour, 15 * time.Hour} {
		testkit.Eventually(t, "an attempt has failed", func() bool { return s.shown(id).Attempts == i+1 })
		job := s.shown(id)
		got := job.RunAt.Sub(job.History[i].Start)
		testkit.Equal(t, got >= pause && got < pause+2*time.Hour, true)
		s.admin(0, "jobs", "run", id.String())
	}

	s.worker("quick", "--", "cat")
	s.submitMany("quick", 1, tsp.Options{})
	testkit.Eventually(t, "the outcome is closed", func() bool { return s.listed("--service", "quick") == nil })
}
