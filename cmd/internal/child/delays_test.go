package child

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestLinesThatAskForADelayAreNoProgress(t *testing.T) {
	for input, want := range map[string]string{
		"snooze 1d\n":                      "24h0m0s <nil> false",
		" snooze\t0 \r\n":                  "0s <nil> false",
		"snooze 1s\nsnooze 2s":             "2s <nil> false",
		"retry-after 1.5s\nsnooze 1m\n":    "1m0s 1.5s false",
		"snooze\n":                         "<nil> <nil> true",
		"snooze -1s\n":                     "<nil> <nil> true",
		"retry-after 30\nretry-after 1s\n": "<nil> 1s true",
	} {
		w := &progressWriter{report: func(float64, string) { t.Errorf("%q is reported as progress", input) }}
		testkit.Must(io.Copy(w, iotest.OneByteReader(strings.NewReader(input))))
		w.endLine()
		testkit.Equal(t, fmt.Sprint(w.delays.Snooze, w.delays.RetryAfter, w.delays.Err != nil), want)
	}
}

func TestWhatIsInAPipeAtItsDeadlineIsRead(t *testing.T) {
	ours, theirs, err := os.Pipe()
	testkit.OK(t, err)
	defer closeAll(&[4]*os.File{ours, theirs})
	testkit.Must(theirs.WriteString("snooze 1s\n"))
	testkit.OK(t, ours.SetDeadline(time.Now()))
	var got strings.Builder
	copyPipe(&got, ours)
	testkit.Equal(t, got.String(), "snooze 1s\n")
}
