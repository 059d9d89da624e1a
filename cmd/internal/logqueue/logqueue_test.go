package logqueue_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/titanicmq/titanic/cmd/internal/logqueue"
	"github.com/titanicmq/titanic/internal/testkit"
)

func notice(lines uint64) []byte { return fmt.Appendf(nil, "dropped %d\n", lines) }

// readLines returns how many of the numbered lines came. It fails the test
// unless the notices account for exactly those that did not.
func readLines(t *testing.T, r io.Reader, total int) (received int) {
	lines := bufio.NewScanner(r)
	for next := 0; next < total; {
		testkit.Equal(t, lines.Scan(), true)
		var missing int
		if _, err := fmt.Sscanf(lines.Text(), "dropped %d", &missing); err == nil {
			next += missing
			continue
		}
		testkit.Equal(t, lines.Text(), fmt.Sprint("line ", next))
		next, received = next+1, received+1
	}
	testkit.Equal(t, lines.Text(), fmt.Sprint("line ", total-1))
	return received
}

func pipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	testkit.OK(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func TestAStalledReaderLosesTheOldestLinesAndIsToldHowMany(t *testing.T) {
	const total, limit = 50_000, 16 << 10
	r, w := pipe(t)
	before, q := logqueue.Dropped(), logqueue.New(w, limit, notice)
	for i := range total {
		testkit.Must(fmt.Fprintln(q, "line", i))
	}
	received := readLines(t, r, total)
	testkit.Equal(t, received < total/2, true)
	testkit.Equal(t, logqueue.Dropped()-before, uint64(total-received))
}

func TestPacedLinesAllReachASoundReader(t *testing.T) {
	const total = 50_000
	r, w := pipe(t)
	paced := logqueue.New(w, 16<<10, notice).Paced()
	go func() {
		for i := range total {
			testkit.Must(fmt.Fprintln(paced, "line", i))
		}
	}()
	testkit.Equal(t, readLines(t, r, total), total)
}

func TestANewReaderIsToldWhatNoOneRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	testkit.OK(t, syscall.Mkfifo(path, 0o600))
	open := func() *os.File { return testkit.Must(os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)) }
	first := open()
	w := testkit.Must(os.OpenFile(path, os.O_WRONLY, 0))
	testkit.OK(t, first.Close())

	before, q := logqueue.Dropped(), logqueue.New(w, 1<<10, notice)
	testkit.Must(fmt.Fprint(q, "line 0\nline 1\n"))
	testkit.Eventually(t, "both are dropped", func() bool { return logqueue.Dropped()-before == 2 })
	second := open()
	testkit.Must(fmt.Fprint(q, "line 2\n"))
	testkit.Equal(t, readLines(t, second, 3), 1)
	_, _ = second.Close(), w.Close()
}

func TestFlushGivesUpOnAStalledReaderAndKeepsTheLastLine(t *testing.T) {
	const total = 50_000
	r, w := pipe(t)
	q := logqueue.New(w, 1<<20, notice)
	var text strings.Builder
	for i := range total {
		fmt.Fprintln(&text, "line", i)
	}
	testkit.Must(io.WriteString(q, text.String()))
	q.Flush()
	testkit.Equal(t, readLines(t, r, total) < total/2, true)
}
