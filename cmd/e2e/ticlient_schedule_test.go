package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

func TestPreviewNeedsNoServer(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.variables = []string{"TITANIC_ZONE=Asia/Tokyo", "TITANIC_COUNT=1"}
	preview := func(args ...string) string {
		return s.ticlient(0, "", append([]string{"schedule", "preview", "--cron"}, args...)...)
	}
	testkit.Equal(t, preview("30 2 * * *", "--zone", "America/New_York", "--from", "2027-03-13T07:30:00Z", "--count", "2"),
		"2027-03-14T03:00:00-04:00\n2027-03-15T02:30:00-04:00\n")
	testkit.Equal(t, preview("@every 1d", "--from", "2030-01-01T02:00:00+02:00", "--count", "1", "--json"), `{"time":"2030-01-02T00:00:00Z"}`+"\n")
	testkit.Equal(t, strings.Count(preview("@daily"), "T00:00:00Z\n"), 5)
	for _, command := range [][]string{{"schedule", "preview"}, {"schedule", "set", "n", "s", "x"}} {
		for want, flags := range map[string][]string{
			"needs --cron": nil, "never": {"--cron", "0 0 30 2 *"}, "Mars/Base": {"--cron", "@daily", "--zone", "Mars/Base"}, "in quotes": {"--cron", "0", "0"},
		} {
			s.complains(2, want, "ticlient", slices.Concat(command, flags)...)
		}
	}
	for line, want := range map[string]string{
		"set n --cron @daily": "service name", "set n s x --cron @daily --missed never": "once, skip or all", "set n s x --cron @daily --key k": "not defined",
		"show": "one schedule", "lsit": `did you mean "list"`, "preview --cron @daily --from today": "--from",
	} {
		s.complains(2, want, "ticlient", strings.Fields("schedule "+line)...)
	}
	testkit.Equal(t, s.ticlient(0, "", "__complete", "schedule", "r"), "resume\nrun\nremove\n")
}

func TestSchedulesFromTheShell(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		const name, escaped = "a\u202e b", `a\\u202e b`
		s.up()
		s.worker("s", script("", `cat; printf %s "$TITANIC_JOB_HEADERS"`)...)
		s.variables = strings.Fields("TITANIC_KEY=k TITANIC_ID=1 TITANIC_NAME=n TITANIC_TIMEOUT=1s TITANIC_FILE=none TITANIC_SERVICE=other TITANIC_ZONE=Asia/Tokyo")
		schedule := func(code int, args ...string) string {
			return s.ticlient(code, "from stdin", append([]string{"schedule"}, args...)...)
		}
		hasRow(s.t, schedule(0, "set", name, "--cron", "@yearly", "s"), `Next: \d+-01-01T00:00:00Z`)
		testkit.Contains(s.t, schedule(0, "show", name, "--json"), `"options":{}`, `"request":["from stdin"]`)
		hasRow(s.t, schedule(0, "pause", name), "Next: paused")
		schedule(0, "set", name, "--cron", "0 0 1 1 *", "--zone", "Asia/Kolkata", "--missed", "all", "s", "\x1b", "--overlap", "allow", "b", "--header", "h=1")
		testkit.Contains(s.t, s.ticlient(0, schedule(0, "run", name), "reply", "--wait"), "\x1bb{", `"h":"1"`, tsp.ScheduleHeader)
		hasRow(s.t, schedule(0, "list"), escaped+` s 0 0 1 1 \* Asia/Kolkata paused done 1 0 0 -$`)
		hasRow(s.t, schedule(0, "resume", name), `Next: \d+-01-01T00:00:00\+05:30`)
		for _, row := range []string{"Name: " + escaped, "Policies: missed all, overlap allow", `Request: "\\x1b" "b"`, "Last job: .*, done"} {
			hasRow(s.t, schedule(0, "show", name), row)
		}
		for _, args := range [][]string{{"--json", "schedule", "list"}, {"schedule", "--json", "--broker", s.endpoint, "list"}, {"schedule", "list", "--json"}} {
			testkit.Equal(s.t, decoded[tsp.ScheduleInfo](s, s.ticlient(0, "", args...))[0].Name, name)
		}
		schedule(4, "remove", name, "--service", "other")
		testkit.Contains(s.t, schedule(0, "remove", name, "--json"), `"status":"removed"`)
		for _, verb := range []string{"show", "pause", "resume", "run", "remove"} {
			s.complains(4, "there is no schedule", "ticlient", "schedule", verb, name)
		}
		testkit.Equal(s.t, schedule(0, "list"), "")
	})
}

func TestAScheduleMakesOneJobForEachTickThroughAKill(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	server, ran := s.up(), s.scratch()
	s.worker("s", script(ran, `echo "$TITANIC_JOB_HEADERS=$TITANIC_JOB_ID" >> "$0"`, "--heartbeat", "200ms")...)
	set := []string{"schedule", "set", "tick", "--cron", "@every 1s", "--missed", "all", "--overlap", "allow", "s", "x"}
	s.ticlient(0, "", set...)
	s.ticlient(0, "", "schedule", "set", "stuck", "--cron", "@every 1s", "nobody", "x")
	s.awaitLines(ran, 1)
	server.kill()
	s.serve()
	s.ticlient(0, "", set...)
	jobOfTick := map[string]string{}
	testkit.Eventually(t, "three ticks have run", func() bool {
		for _, line := range s.awaitLines(ran, 1) { // an attempt may be repeated
			tick, id, _ := strings.Cut(line, "=")
			if earlier, seen := jobOfTick[tick]; seen {
				testkit.Equal(t, id, earlier)
			}
			jobOfTick[tick] = id
		}
		return len(jobOfTick) >= 3
	})
	testkit.Eventually(t, "a tick is skipped", func() bool { return strings.Contains(s.ticlient(0, "", "schedule", "show", "stuck"), ", last at ") })
	listed := s.ticlient(0, "", "schedule", "list")
	hasRow(t, listed, `stuck nobody @every 1s UTC \S+ pending 1 [1-9]\d* \d+ -$`)
	hasRow(t, listed, `tick s @every 1s .* 0 0 -$`)
}

func TestALimitedKeyReachesOnlyItsServicesSchedules(t *testing.T) {
	t.Parallel()
	bothWays(t, func(s *site) {
		k := secured(s)
		as := func(key string, args ...string) []string { return k.as(key, append([]string{"schedule"}, args...)...) }
		s.ticlient(0, "", as("anyone", "set", "theirs", "--cron", "@yearly", "c", "x")...)
		s.ticlient(0, "", as("submitter", "set", "ours", "--cron", "@yearly", "a, b", "x")...)
		s.complains(1, "not allowed", "ticlient", as("submitter", "set", "new", "--cron", "@yearly", "c", "x")...)
		s.complains(1, "another service", "ticlient", as("submitter", "set", "theirs", "--cron", "@yearly", "a, b", "x")...)
		s.complains(1, "not allowed", "ticlient", as("worker", "list", "--service", "a, b")...)
		s.complains(1, "name one with --service", "ticlient", as("submitter", "list")...)
		testkit.Equal(s.t, len(decoded[tsp.ScheduleInfo](s, s.ticlient(0, "", as("submitter", "list", "--service", "a, b", "--json")...))), 1)
		for _, verb := range []string{"show", "pause", "resume", "run", "remove"} {
			s.complains(1, "name one with --service", "ticlient", as("submitter", verb, "ours")...)
			s.complains(1, "not allowed", "ticlient", as("submitter", verb, "theirs", "--service", "c")...)
			s.ticlient(4, "", as("submitter", verb, "theirs", "--service", "a, b")...)
			s.ticlient(0, "", as("submitter", verb, "ours", "--service", "a, b")...)
		}
		hasRow(s.t, s.ticlient(0, "", as("anyone", "list")...), `theirs c @yearly UTC 2\S+ - 0 0 0 -$`)
	})
}
