package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

// numbered returns lines of one length, from first up to but not including end.
func numbered(first, end int) string {
	var text strings.Builder
	for i := first; i < end; i++ {
		fmt.Fprintf(&text, "%05d\n", i)
	}
	return text.String()
}

// holds waits until the store lists n jobs of a service, and fails if it lists more.
func (s *site) holds(service string, n int) {
	s.t.Helper()
	var listed int
	testkit.Eventually(s.t, "the jobs are listed", func() bool {
		list, _ := s.run(0, "", "titanic", "jobs", "list", "--dir", s.dir, "--service", service, "--limit", "0", "--json")
		listed = strings.Count(list, `"id":`)
		return listed >= n
	})
	testkit.Equal(s.t, listed, n)
}

func TestSubmitStoresNothingAfterALineThatIsRefused(t *testing.T) {
	t.Parallel()
	allWays(t, func(s *site) {
		s.up("--max-message", "1KiB")
		submit := func(code int, service, input string) (ids, complaint string) {
			return s.run(code, input, "ticlient", "submit", service, "--lines", "-", "--key", "K", "--request-timeout", "30s")
		}
		first, _ := submit(0, "mail", "ann\nbob\ncy\n")
		ids, complaint := submit(1, "mail", "ann\nNEW\nbob\ncy\n"+numbered(0, 100))
		testkit.Contains(s.t, complaint, "line 2: rejected")
		testkit.Equal(s.t, ids, first[:33])
		s.holds("mail", 3)

		first, _ = submit(0, "long", numbered(0, 100))
		s.ticlient(0, first[:50*33], "close")
		ids, complaint = submit(1, "long", numbered(0, 98)+"other\n"+numbered(98, 200))
		testkit.Contains(s.t, complaint, "line 99: rejected", "key")
		testkit.Equal(s.t, ids, first[:98*33])
		s.holds("long", 50)
		ids, _ = submit(0, "long", numbered(0, 200))
		testkit.Equal(s.t, ids[:100*33], first)
		s.holds("long", 150)

		ids, complaint = submit(1, "large", numbered(0, 20)+strings.Repeat("x", 2000)+"\n"+numbered(20, 40))
		testkit.Contains(s.t, complaint, "line 21: rejected", "too large")
		testkit.Equal(s.t, len(ids), 20*33)
		s.holds("large", 20)
	})
}

func TestSubmitUsesFewMessagesForAFreshRunAndForARepeatedOne(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for range 2 {
		ids, trace := s.run(0, numbered(0, 3000), "ticlient", "submit", "s", "--lines", "-", "--key", "K", "-v")
		testkit.Equal(t, len(ids), 3000*33)
		testkit.Contains(t, trace, "service=titanic.batch")
		testkit.Equal(t, strings.Count(trace, "service=titanic.") < 100, true)
	}
}

func TestSubmitReportsEveryJobStoredAfterALineThatIsRefused(t *testing.T) {
	t.Parallel()
	bothStores(t, func(s *site) {
		s.up()
		s.ticlient(0, "", "submit", "s", "a", "--key", "taken")
		input := `{"body":"1"}` + "\n" + `{"body":"2","key":"taken"}` + "\n\n" + `{"body":"4"}` + "\n"
		stdout, stderr := s.run(1, input, "ticlient", "submit", "s", "--jsonl", "-", "--json")
		var late struct {
			ID   string
			Line int
		}
		testkit.Equal(s.t, strings.Count(stdout, "\n"), 2)
		testkit.OK(s.t, json.Unmarshal([]byte(strings.Fields(stdout)[1]), &late))
		testkit.Equal(s.t, late.Line, 4)
		testkit.Contains(s.t, stderr, "line 2: rejected", "line 4 was stored all the same, as job "+late.ID)
		s.holds("s", 3)
	})
}

func TestSubmitReportsEveryJobThatAFullStoreTook(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up("--max-size", "1MiB")
	input := strings.Repeat(strings.Repeat("x", 30_000)+"\nsmall\n", 50)
	ids, complaint := s.run(1, input, "ticlient", "submit", "s", "--lines", "-")
	testkit.Contains(t, complaint, "store full")
	s.holds("s", len(ids)/33)
	before := regexp.MustCompile(`submitted before it: (\d+)`).FindStringSubmatch(complaint)[1]
	testkit.Equal(t, fmt.Sprint(len(ids)/33-strings.Count(complaint, "stored all the same")), before)
}

// standIn registers a service that answers each request with what answer returns.
func (s *site) standIn(service string, answer func(request [][]byte) [][]byte) {
	w := testkit.Must(mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{s.endpoint}, Service: service, Logger: testkit.Quiet,
		Handler: func(_ context.Context, request [][]byte) ([][]byte, error) { return answer(request), nil },
	}))
	testkit.Go(s.t, w.Run)
	s.awaitWorker(service)
}

func TestBatchesReportWhatIsInDoubt(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	s.broker()
	stored, away := proto.OK.With([]byte(tsp.NewID().String())), proto.Error.Because(proto.Unavailable)
	s.standIn(proto.Submit, func([][]byte) [][]byte { return stored })
	s.standIn(proto.Batch, func([][]byte) [][]byte {
		return proto.OK.With(proto.Pack(proto.Pack(proto.Pack(nil, away), away), frame.Text(string(proto.OK))))
	})
	ids := []string{tsp.NewID().String(), tsp.NewID().String(), tsp.NewID().String()}
	stdout, stderr := s.run(1, "", "ticlient", append([]string{"close", "--json"}, ids...)...)
	testkit.Equal(t, stdout, `{"id":"`+ids[2]+`","status":"closed"}`+"\n")
	testkit.Contains(t, stderr, "job "+ids[0]+": server error", "may or may not be closed: 1", "job "+ids[2]+" was closed all the same")

	s = newSite(t, separate)
	s.broker()
	s.standIn(proto.Submit, func(request [][]byte) [][]byte {
		var o tsp.Options
		testkit.OK(t, o.UnmarshalJSON(request[0]))
		return proto.OK.With([]byte(o.ID.String()))
	})
	s.standIn(proto.Batch, func([][]byte) [][]byte { return away })
	_, stderr = s.run(1, numbered(0, 5), "ticlient", "submit", "s", "--lines", "-", "--key", "K")
	testkit.Contains(t, stderr, "lines 2 to 5 may or may not be stored", "same --key")
}

func TestJSONThatWouldChangeABodyIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	s.up()
	for line, want := range map[string]string{
		`{"body":"caf\udce9"}`: `\udce9 is half of a character`, `{"frames":["\uD83D!"]}`: `\uD83D is half`,
		`{"frames":["a",null]}`: "a list of strings", `{"frames_base64":[null]}`: "a list of base64 strings",
	} {
		_, complaint := s.run(1, line, "ticlient", "submit", "echo", "--jsonl", "-")
		testkit.Contains(t, complaint, "line 1: ", want)
	}
	s.worker("echo", "cat")
	ids := s.ticlient(0, `{"frames":["\ufffd\ud83d\ude00\\udce9",""]}`+"\n"+`{"frames_base64":["","YQ=="]}`, "submit", "echo", "--jsonl", "-")
	testkit.Equal(t, s.ticlient(0, ids, "reply", "--wait"), "\ufffd\U0001F600\\udce9\na\n")
}
