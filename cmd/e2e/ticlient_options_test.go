package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// submitted runs ticlient submit for one job, and returns its UUID.
func (s *site) submitted(stdin string, args ...string) string {
	s.t.Helper()
	return strings.TrimSpace(s.ticlient(0, stdin, append([]string{"submit"}, args...)...))
}

func (s *site) awaitInfo(id, what string, holds func(tsp.Info) bool) (info tsp.Info) {
	s.t.Helper()
	testkit.Eventually(s.t, fmt.Sprint("job ", id, " ", what), func() bool {
		info = testkit.Must(s.Info(s.ctx, testkit.Must(tsp.ParseID(id))))
		return holds(info)
	})
	return info
}

func (s *site) awaitHistory(id string, n int) tsp.Info {
	s.t.Helper()
	return s.awaitInfo(id, "has a history", func(info tsp.Info) bool { return len(info.History) >= n })
}

func TestWrongJobFlagsAreUsageErrors(t *testing.T) {
	t.Parallel()
	s, id := newSite(t, embedded), tsp.NewID().String()
	for line, want := range map[string]string{
		"submit s x --inputs": "need --after", "call s x --if-failed run": "need --after", "submit s --lines - --inputs": "need --after",
		"submit s x --after xyz": "malformed UUID", "submit s x --after " + id + ",": "empty item",
		"submit s x --if-failed skip --after " + id: "fail or run", "submit s x --after-file -": "has no UUIDs",
		"submit s --after-file -": "stdin cannot hold both", "submit s --jsonl - --after-file -": "stdin cannot hold both",
		"submit s x --header a": "NAME=VALUE", "submit s x --header a=1 --header a=2": "twice", "submit s x --header a=\xff": "UTF-8",
		`submit s x --headers {"a":1}`: "want text", "submit s x --header a=" + strings.Repeat("x", tsp.MaxHeaders): "the limit is",
		"submit s x --backoff 2m --max-backoff 1m": "longer than", "service s --retain 5": "0 to remove", "service s --timeout=-1s": "0 to remove",
	} {
		s.complains(2, want, "ticlient", strings.Fields(line)...)
	}
}

func TestInfoShowsTheHistoryAndRunEndsABackoff(t *testing.T) {
	t.Parallel()
	const hostile, escaped = "a\x1b[2J\tb", `a\\x1b\[2J\\tb`
	s := newSite(t, embedded)
	s.up()
	s.worker("s", script("", `[ "$TITANIC_JOB_ATTEMPT" = 2 ] || { cat >&2; exit 1; }`, "--name", hostile)...)
	id := s.submitted(hostile, "s", "--backoff", "1d", "--max-backoff", "2d", "--group", hostile)
	behind := s.submitted("", "s", "x", "--group", hostile)
	after := s.submitted("", "other", "x", "--after", id+","+behind)
	testkit.Equal(t, s.awaitHistory(id, 1).State, tsp.Scheduled)
	hasRow(t, s.ticlient(0, "", "info", behind), "Waits for: its turn in its group$")
	hasRow(t, s.ticlient(0, "", "info", after), "Waits for: job "+id+" and 1 more$")

	testkit.Equal(t, s.ticlient(0, id, "run", "--json"), `{"id":"`+id+`","status":"due"}`+"\n")
	s.ticlient(0, "", "reply", "--wait", id)
	shown := s.ticlient(0, "", "info", id)
	for _, row := range []string{"Group: " + escaped + "$", `Finished: 2\S+$`, ` 1 \S+ \S+s ` + escaped + " declined exit status 1: " + escaped + "$", ` 2 .* replied -$`} {
		hasRow(t, shown, row)
	}
	s.ticlient(4, "", "run", tsp.NewID().String())
}

func TestServiceDefaultsComeOnlyFromFlags(t *testing.T) {
	t.Parallel()
	const always = "paused false\nlimit 0\nrate 0\nidentify false\n"
	s := newSite(t, embedded)
	s.up()
	s.variables = strings.Fields("TITANIC_GROUP_LIMIT=9 TITANIC_MAX_ATTEMPTS=9 TITANIC_TIMEOUT=9s TITANIC_BACKOFF=9s TITANIC_MAX_BACKOFF=9s TITANIC_RETAIN=9s")
	service := func(flags string) string { return s.ticlient(0, "", strings.Fields("service s "+flags)...) }
	testkit.Equal(t, service("--resume"), always)
	testkit.Equal(t, service("--group-limit 3 --max-attempts 5 --timeout 1m --backoff 2s --max-backoff 1h --retain 1d"),
		always+"group-limit 3\nmax-attempts 5\ntimeout 1m0s\nbackoff 2s\nmax-backoff 1h0m0s\nretain 24h0m0s\n")
	testkit.Equal(t, service("--group-limit 0 --max-attempts 0 --timeout 0 --backoff 0s --retain 0"), always+"group-limit 0\nmax-backoff 1h0m0s\n")

	s.variables = []string{"TITANIC_AFTER=" + tsp.NewID().String(), "TITANIC_AFTER_FILE=none", "TITANIC_INPUTS=1", "TITANIC_IF_FAILED=run"}
	hasRow(t, s.ticlient(0, s.submitted("", "s", "x"), "info"), "State: pending")
}

func TestACommandGetsOnlyItsOwnJobsHeaders(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for service, flag := range map[string]string{"s": "--no-multiplex=false", "plain": "--no-multiplex"} {
		spawn(t, "env", `TITANIC_JOB_HEADERS={"stale":"1"}`, "TITANIC_JOB_ID=stale", bin+"/ticlient", "--broker", s.endpoint, "work", service, flag,
			"--", "sh", "-c", `[ "$TITANIC_JOB_ID" = stale ] && echo stale; printf %s "$TITANIC_JOB_HEADERS"`)
	}
	testkit.Equal(t, s.ticlient(0, "", "call", "s", "x"), "{}\n")
	testkit.Equal(t, s.ticlient(0, "", "call", "plain", "x", "--header", "a=1"), "{}\n")
	testkit.Equal(t, s.ticlient(0, "", "call", "s", "x", "--header", "a=1, 2=3", "--header", "b=", "--headers", `{"a":"0","c":"é"}`), `{"a":"1, 2=3","b":"","c":"é"}`+"\n")
	ids := s.ticlient(0, `{"body":"x"}`+"\n"+`{"body":"x","headers":{"own":"2"}}`, "submit", "s", "--jsonl", "-", "--header", "flag=1")
	testkit.Equal(t, s.ticlient(0, ids, "reply", "--wait"), `{"flag":"1"}`+"\n"+`{"own":"2"}`+"\n")
}

func TestACommandCanChooseItsDelay(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("sh", "--concurrency", "4", "sh")
	type ending struct {
		state   tsp.State
		outcome tsp.Outcome
		reason  string
	}
	snoozed := ending{tsp.Scheduled, tsp.Snoozed, ""}
	for command, want := range map[string]ending{
		"echo snooze 1d >&3":                               snoozed,
		"printf 'snooze 1d' >&3; exit 9":                   snoozed,
		"sleep 600 >/dev/null 2>&1 & echo snooze 1d >&3":   snoozed,
		"echo snooze 1d >&3; exit 65":                      {tsp.Failed, tsp.Declined, "exit status 65"},
		"echo retry-after 1d >&3":                          {tsp.Done, tsp.Replied, ""},
		"echo retry-after 1d >&3; echo busy >&2; exit 1":   {tsp.Scheduled, tsp.Declined, "exit status 1: busy"},
		"echo retry-after 1d >&3; echo snooze soon >&3":    {tsp.Scheduled, tsp.Declined, `snooze on file descriptor 3 needs a duration such as 30s, 1h30m or 7d, not "soon"`},
		"yes 5% | head -n 100000 >&3; echo snooze 1d >&3 ": snoozed,
	} {
		info := s.awaitHistory(s.submitted(command, "sh"), 1)
		testkit.Equal(t, []any{command, info.State, info.History[0].Outcome}, []any{command, want.state, want.outcome})
		testkit.Contains(t, info.History[0].Error, want.reason)
		testkit.Equal(t, info.State != tsp.Scheduled || info.RunAt.Sub(info.Created).Hours() > 23, true)
	}
	for _, id := range strings.Fields(s.submitted(strings.Repeat("echo snooze 1d >&3\n", 100), "sh", "--lines", "-")) {
		info := s.awaitHistory(id, 1)
		testkit.Equal(t, []any{info.History[0].Outcome, info.Attempts}, []any{tsp.Snoozed, 0})
	}
}
