package lines

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/titanicmq/titanic/internal/testkit"
)

func read(input io.Reader) (texts []string, err error) {
	err = Each(input, func(group []Line) error {
		for _, line := range group {
			texts = append(texts, string(line.Text))
		}
		return nil
	})
	return texts, err
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for _, file := range []string{
		"a \né\n", "a \r\né\r\n", "\uFEFFa \né", "\n \t\na \n\r\n\né\n\n", "\uFEFFa \n\uFEFFé\n\x1A",
		"\xFF\xFEa\x00 \x00\r\x00\n\x00\xE9\x00", "\xFE\xFF\x00a\x00 \x00\n\x00\xE9\x00\n",
		"\xFF\xFE\x00\x00a\x00\x00\x00 \x00\x00\x00\n\x00\x00\x00\xE9\x00\x00\x00",
	} {
		testkit.Equal(t, testkit.Must(read(iotest.OneByteReader(strings.NewReader(file)))), []string{"a ", "é"})
	}
}

func TestAmbiguousInputNamesItsLine(t *testing.T) {
	for file, want := range map[string]string{
		"ok\n\ncaf\xE9\n": "line 3: it is not UTF-8", "ok\na\rb\n": "line 2: it has a carriage return",
		"ok\na\x00b\x00": "line 2: it has a NUL", "\xFF\xFEo\x00k\x00\n\x00\x00\xD8a\x00": "line 2: it is not in the encoding",
	} {
		texts, err := read(strings.NewReader(file))
		testkit.Equal(t, texts, []string{"ok"})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestLinesAreHandedOverBeforeWaitingForMore(t *testing.T) {
	r, w := io.Pipe()
	go func() { _, _ = w.Write([]byte("one\ntw")) }()
	testkit.Is(t, Each(r, func(group []Line) error {
		testkit.Equal(t, group, []Line{{1, []byte("one")}})
		return io.ErrClosedPipe
	}), io.ErrClosedPipe)
}

func TestEndlessInputComesInBoundedGroups(t *testing.T) {
	total := 0
	testkit.OK(t, Each(strings.NewReader(strings.Repeat("x\n", 10*groupLines)), func(group []Line) error {
		total += len(group)
		testkit.Equal(t, len(group) <= groupLines, true)
		return nil
	}))
	testkit.Equal(t, total, 10*groupLines)
}
