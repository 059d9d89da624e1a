package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
)

func TestHelpAndUsage(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	for program, commands := range map[string]string{"titanic": "serve broker check repair", "ticlient": "submit reply close call work ping retry service"} {
		version, _ := s.run(0, "", program, "--version")
		testkit.Contains(t, version, program+" version ")
		for command := range strings.FieldsSeq(commands) {
			help, _ := s.run(0, "", program, command, "--help")
			testkit.Contains(t, help, "Example", "TITANIC_")
		}
		s.complains(2, "no command", program, "sink")
	}
	for line, want := range map[string]string{
		"titanic serve --size 1": "128KiB", "titanic serve --size many": "64MiB", "titanic serve --sync never": "--sync",
		"titanic serve --bind x:1 --broker x:2": "only one", "titanic serve --bind nowhere": "HOST:PORT",
		"titanic broker --heartbeat 0s": "above zero", "ticlient submit": "service name", "ticlient submit mmi.x y": "reserved",
		"ticlient submit s x --colour": "colour", "ticlient submit s x --key": "needs an argument", "ticlient reply xyz": "malformed UUID",
		"ticlient submit s x --delay 1s --at 2030-01-01T00:00:00Z": "exclude", "ticlient work s": "needs a command",
	} {
		words := strings.Fields(line)
		s.complains(2, want, words[0], words[1:]...)
	}
	s.complains(1, "no server is listening at "+strings.TrimPrefix(s.endpoint, "tcp://"), "ticlient", "submit", "s", "x", "--request-timeout", "10ms")
}

func TestOneJobFromTheShell(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up()
		testkit.Equal(s.t, s.ticlient(4, "", "ping", "echo"), "absent\n")
		id := strings.TrimSpace(s.ticlient(0, "", "submit", "echo", "--", "$(a); ", "-b"))
		s.ticlient(3, "", "reply", id)
		s.ticlient(3, "", "--wait", "10ms", "reply", id)
		s.worker("echo", "cat")
		testkit.Equal(s.t, s.ticlient(0, "", "reply", "--wait", id), "$(a); -b\n")
		testkit.Equal(s.t, s.ticlient(0, "", "--json", "reply", id), `{"id":"`+id+`","status":"done","reply":["$(a); -b"]}`+"\n")
		testkit.Equal(s.t, s.ticlient(0, "", "ping", "echo"), "present\n")
		s.ticlient(0, "", "close", id, id)
		s.ticlient(4, "", "reply", id)

		exact, file := "\xFF\xFE\x00a\r\n\r\nb", s.scratch()
		testkit.OK(s.t, os.WriteFile(file, []byte(exact), 0o600))
		testkit.Equal(s.t, s.ticlient(0, exact, "call", "echo", "--raw"), exact)
		stdout, trace := s.run(0, "", "ticlient", "call", "echo", "--raw", "--file", file, "-v")
		testkit.Equal(s.t, stdout, exact)
		testkit.Contains(s.t, trace, "service=titanic.submit")
	})
}

func TestBulkPipeline(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up()
		s.worker("echo", "--concurrency", "4", "cat")
		var input strings.Builder
		for i := range 200 {
			fmt.Fprintln(&input, i%150)
		}
		// A run that broke off is repeated with the key that it printed.
		first, hint := s.run(1, input.String()[:20]+"caf\xE9\n", "ticlient", "submit", "echo", "--lines", "-")
		testkit.Contains(s.t, hint, "line 11")
		key := strings.Fields(hint[strings.Index(hint, "--key"):])[1]
		ids := s.ticlient(0, "\uFEFF"+strings.ReplaceAll(input.String(), "\n", "\r\n\r\n"), "submit", "echo", "--lines", "-", "--key", key)
		testkit.Equal(s.t, ids[:10*33], first)
		testkit.Equal(s.t, s.ticlient(0, ids, "reply", "--wait"), input.String())
		s.ticlient(0, ids, "close")
		testkit.Equal(s.t, s.ticlient(4, ids, "reply"), "")

		ids = s.ticlient(0, `{"body":"a"}`+"\n"+`{"body":{"b": 1}}`+"\n"+`{"frames":["c","d"],"priority":1}`+"\n"+`{"frames_base64":["ZQ=="]}`,
			"submit", "echo", "--jsonl", "-", "--json")
		testkit.Equal(s.t, s.ticlient(0, ids, "reply", "--wait"), "a\n{\"b\": 1}\ncd\ne\n")
		s.ticlient(3, s.ticlient(0, `{"body":"x","delay":"1h"}`, "submit", "echo", "--jsonl", "-"), "reply", "--wait", "100ms")
		_, complaint := s.run(1, "\n"+`{"body":"x","colour":1}`, "ticlient", "submit", "echo", "--jsonl", "-")
		testkit.Contains(s.t, complaint, `line 2: unknown option "colour"`)
	})
}

func TestWorkMapsExitCodes(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.ticlient(0, "", "service", "s", "--identify")
	s.worker("s", script("", `printf 'attempt %s\033[2J' "$TITANIC_JOB_ATTEMPT" >&2; echo "$TITANIC_JOB_ID"; exit "$(cat)"`)...)
	s.complains(5, `exit status 65: attempt 1\x1b[2J`, "ticlient", "call", "s", "65")
	id := s.ticlient(0, "", "submit", "s", "1", "--max-attempts", "2")
	testkit.Contains(t, s.ticlient(5, id, "reply", "--wait", "--json"), `"status":"failed"`, "exit status 1: attempt 2")
	s.ticlient(0, "", "service", "s", "--pause")
	s.ticlient(0, id, "retry")
	s.ticlient(3, id, "reply")
	s.ticlient(0, "", "service", "s", "--resume")
	id = s.ticlient(0, "", "submit", "s", "0")
	testkit.Equal(t, s.ticlient(0, id, "reply", "--wait"), id)
}

func TestWorkLeavesNoProcessBehind(t *testing.T) {
	t.Parallel()
	const stubborn = `read -r body; trap '' TERM; sleep 600 & echo $! >> "$0"; `
	for name, test := range map[string]struct {
		script string
		flags  []string
		end    func(*site, *process, string)
	}{
		"exit":    {"exec >/dev/null; " + stubborn, nil, func(s *site, _ *process, id string) { s.ticlient(0, id, "reply", "--wait") }},
		"SIGTERM": {stubborn + "wait", []string{"--drain", "10ms"}, func(_ *site, p *process, _ string) { p.terminate() }},
		"SIGKILL": {stubborn + "wait", nil, func(_ *site, p *process, _ string) { p.kill() }},
		"timeout": {stubborn + "wait", []string{"--timeout", "2s"}, func(s *site, _ *process, id string) {
			testkit.Contains(s.t, s.ticlient(5, id, "reply", "--wait", "--json"), "ran longer than 2s")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, embedded)
			s.up()
			pids := s.scratch()
			worker := s.worker("s", script(pids, test.script, test.flags...)...)
			id := s.ticlient(0, "", "submit", "s", "x", "--max-attempts", "1")
			pid := s.awaitLines(pids, 1)[0]
			test.end(s, worker, id)
			awaitEnd(t, pid)
		})
	}
}

func TestClientLinksNoServer(t *testing.T) {
	t.Parallel()
	deps := string(testkit.Must(exec.Command("go", "list", "-deps", "../../tsp").Output()))
	testkit.Contains(t, deps, "titanic/mdp")
	testkit.Equal(t, strings.Contains(deps, "bbolt") || strings.Contains(deps, "titanic/store") || strings.Contains(deps, "mdp/broker"), false)
}

func TestJobFlagsAndServerDefaults(t *testing.T) {
	t.Parallel()
	bothStores(t, useJobFlags)
}

func useJobFlags(s *site) {
	t := s.t
	s.up("--max-attempts", "2", "--key-window", "10ms")
	const chosen = "0123456789abcdef0123456789abcdef\n"
	testkit.Equal(t, s.ticlient(0, "", "submit", "fails", "x", "--id", chosen[:32]), chosen)
	runs := s.scratch()
	s.worker("fails", script(runs, `echo run >> "$0"; exit 1`)...)
	s.ticlient(5, chosen, "reply", "--wait")
	testkit.Equal(t, len(s.awaitLines(runs, 2)), 2)

	s.worker("hangs", "sleep", "600")
	s.complains(5, "no reply within 10ms", "ticlient", "call", "hangs", "x", "--timeout", "10ms", "--max-attempts", "1")

	s.worker("echo", "cat")
	delayed := s.ticlient(0, "", "submit", "echo", "x", "--delay", "1h", "--key", "k")
	s.ticlient(0, "", "call", "echo", "overtakes it")
	s.ticlient(3, delayed, "reply")
	s.ticlient(0, delayed, "close")
	testkit.Eventually(t, "the key is forgotten", func() bool { return s.ticlient(0, "", "submit", "echo", "x", "--key", "k") != delayed })
}

func TestBench(t *testing.T) {
	bothWays(t, func(s *site) {
		server := s.up()
		type figures struct {
			Jobs      int
			PerSecond float64 `json:"per_second"`
			P50       int     `json:"p50_us"`
			Max       int     `json:"max_us"`
		}
		for _, args := range []string{"cycle --clients 4", "submit", "submit --batch 50 --clients 3"} {
			var got figures
			out := s.ticlient(0, "", strings.Fields("bench --json --jobs 200 "+args)...)
			testkit.OK(s.t, json.Unmarshal([]byte(out), &got))
			testkit.Equal(s.t, got.Jobs, 200)
			testkit.Equal(s.t, got.PerSecond > 0 && got.P50 > 0 && got.Max >= got.P50, true)
		}
		testkit.Contains(s.t, s.ticlient(0, "", "bench", "submit", "--jobs", "7", "--keep"), "7 jobs", "p99 ")
		s.complains(2, "cycle or submit", "ticlient", "bench", "fast")
		s.complains(2, "bench submit", "ticlient", "bench", "--batch", "5")

		server.terminate()
		jobs := testkit.Must(store.Open(s.dir, store.Config{Size: 1 << 20}))
		defer func() { testkit.OK(s.t, jobs.Close()) }()
		testkit.Equal(s.t, slices.Collect(maps.Values(testkit.Must(jobs.Census()))), []store.Counts{{Ready: 7}})
	})
}
