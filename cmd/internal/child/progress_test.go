package child

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestLinesOfProgressSetTheFractionAndTheText(t *testing.T) {
	long := strings.Repeat("x", 10*maxProgressLine)
	for input, want := range map[string]string{
		"42% resizing\n":          "0.42 resizing",
		"0.42 resizing\n":         "0.42 resizing",
		" .5\t two words \r\n":    "0.5 two words",
		"3/10 pages\n":            "0.3 3/10 pages",
		"1\n":                     "1 ",
		"10% a\r20% b\r":          "0.2 b",
		"10% a\nb\n":              "0.1 b",
		"10% a\n20%\n\n":          "0.2 a",
		"10% a\n20% unfinished":   "0.1 a",
		"10%\n42 files\n":         "0.1 42 files",
		"10%\n3/0 pages\n":        "0.1 3/0 pages",
		"10%\n1/2/2030\n":         "0.1 1/2/2030",
		"10%\nNaN% -1% inf\n":     "0.1 NaN% -1% inf",
		"10%\n0.1.2 is out\n":     "0.1 0.1.2 is out",
		"5% " + long + "\n":       "0.05 " + long[:maxProgressLine-3],
		long + " 9% x\n50% end\n": "0.5 end",
		"\n \n":                   "",
	} {
		for _, pipe := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			var got string
			testkit.Must(io.Copy(&progressWriter{report: func(fraction float64, text string) { got = fmt.Sprint(fraction, " ", text) }}, pipe))
			testkit.Equal(t, got, want)
		}
	}
}
