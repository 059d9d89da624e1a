package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestAMistypedWordGetsASuggestion(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	for line, want := range map[string]string{
		"ticlient sumbit s x --key k": "submit", "titanic server": "serve", "titanic jobs lsit": "list",
		"ticlient submit s x --dealy 1s": "--delay", "titanic jobs list --older=1d": "--older-than", "ticlient sink": "", "titanic serve --zzz": "",
	} {
		words := strings.Fields(line)
		_, complaint := s.run(2, "", words[0], words[1:]...)
		_, suggested, _ := strings.Cut(complaint, `did you mean "`)
		suggested, _, _ = strings.Cut(suggested, `"?`)
		testkit.Equal(t, suggested, want)
	}
}

func TestFlagsTakeDaysAndCommonFormsOfTime(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up("--key-window", "7d", "--sync", "1d")
	id := s.ticlient(0, "", "submit", "s", "x", "--at", "2130-01-02 15:04:05+0200", "--timeout", "1d", "--retain", "7d")
	shown, _ := s.run(0, "", "titanic", "jobs", "show", id[:32], "--dir", s.dir, "--json")
	runsAt, _, _ := strings.Cut(strings.SplitAfter(shown, `"run_at":"`)[1], `"`)
	testkit.Equal(t, testkit.Must(time.Parse(time.RFC3339, runsAt)).UTC(), time.Date(2130, 1, 2, 13, 4, 5, 0, time.UTC))
	s.ticlient(0, `{"body":"x","delay":"2d","ttl":"7d"}`, "submit", "s", "--jsonl", "-")
	s.complains(0, "No job matches", "titanic", "jobs", "list", "--older-than", "1d", "--dir", s.dir)

	const readsAsDays = "0000000000000000000000000000001d"
	s.worker("echo", "cat")
	s.ticlient(0, "", "submit", "echo", "x", "--id", readsAsDays)
	testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", readsAsDays), "x\n")
	testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", "2d", readsAsDays), "x\n")
}

func TestATTLThatEndsBeforeTheJobIsDueGetsAWarning(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	const lines = `{"body":"x"}` + "\n" + `{"body":"x","delay":"2h"}` + "\n" + `{"body":"x","delay":"2h"}`
	for flags, want := range map[string]int{
		"x --delay 2h --ttl 1h": 1, "x --at 2130-01-01T00:00:00Z --ttl 1h": 1, "--jsonl - --ttl 1h": 1, "x --delay 1h --ttl 2h": 0, "x --delay 1h": 0,
	} {
		_, stderr := s.run(0, lines, "ticlient", strings.Fields("submit s "+flags)...)
		testkit.Equal(t, strings.Count(stderr, "will fail without running"), want)
	}
}

func TestServerAimedAtTheZeroMQPortSaysSo(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for _, scheme := range []string{"", "http://", "https://", "tcp://"} {
		s.complains(1, "is a ZeroMQ endpoint", "titanic", "status", "--server", scheme+strings.TrimPrefix(s.endpoint, "tcp://"))
	}
}

func TestOneJobsBinaryReplyIsWrittenExactly(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	s.worker("echo", "cat")
	for body, want := range map[string]string{"\xFF\xD8\xFF\xD9": "\xFF\xD8\xFF\xD9", "tar\x00\x00": "tar\x00\x00", "é\t\x1b[0m": "é\t\x1b[0m\n"} {
		testkit.Equal(t, s.ticlient(0, body, "call", "echo"), want)
		id := s.ticlient(0, body, "submit", "echo")
		testkit.Equal(t, s.ticlient(0, "", "reply", "--wait", id[:32]), want)
		testkit.Equal(t, s.ticlient(0, id, "reply"), want)
		testkit.Equal(t, s.ticlient(0, id+id, "reply"), body+"\n"+body+"\n")
	}
}
