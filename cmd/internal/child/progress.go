package child

import (
	"bytes"
	"strconv"
)

// maxProgressLine is how much of a line of progress is kept. The rest of it is discarded.
const maxProgressLine = 512

// A progressWriter reads the lines in which a command reports its progress, or asks for a delay.
// It reports once for each Write, however many lines that has, so a flood of them costs little.
type progressWriter struct {
	report   func(fraction float64, text string)
	line     []byte // the start of the line that has not ended yet
	fraction float64
	text     []byte
	delays   Delays
}

func (w *progressWriter) Write(b []byte) (int, error) {
	reported := false
	for _, c := range b {
		if c == '\n' || c == '\r' {
			reported = w.endLine() || reported
		} else if len(w.line) < maxProgressLine {
			w.line = append(w.line, c)
		}
	}
	if reported {
		w.report(w.fraction, string(w.text))
	}
	return len(b), nil
}

// endLine takes the fraction and the text from the line, where it has them. It returns false
// if the line is blank, or asks for a delay.
func (w *progressWriter) endLine() bool {
	line := bytes.TrimSpace(w.line)
	w.line = w.line[:0]
	word, text := line, line
	if end := bytes.IndexAny(line, " \t"); end >= 0 {
		word = line[:end]
	}
	if w.delays.read(word, line[len(word):]) {
		return false
	}
	if fraction, ok := parseShare(word); ok {
		w.fraction, text = fraction, bytes.TrimSpace(line[len(word):])
	} else if fraction, ok := parseCount(word); ok {
		w.fraction = fraction // the count stays in the text, which would say little without it
	}
	if len(text) > 0 {
		w.text = append(w.text[:0], text...)
	}
	return len(line) > 0
}

// parseShare reads "42%" or "0.42".
func parseShare(word []byte) (fraction float64, ok bool) {
	number, isPercent := bytes.CutSuffix(word, []byte("%"))
	n, ok := parseDecimal(number)
	if isPercent {
		return n / 100, ok
	}
	return n, ok && n <= 1
}

// parseCount reads "3/10".
func parseCount(word []byte) (fraction float64, ok bool) {
	before, after, _ := bytes.Cut(word, []byte("/"))
	done, hasDone := parseDecimal(before)
	total, hasTotal := parseDecimal(after)
	return done / total, hasDone && hasTotal && total > 0
}

// parseDecimal takes only digits and a point, and so no word such as "inf".
func parseDecimal(word []byte) (float64, bool) {
	if len(word) == 0 || bytes.ContainsFunc(word, func(r rune) bool { return r != '.' && (r < '0' || r > '9') }) {
		return 0, false
	}
	n, err := strconv.ParseFloat(string(word), 64)
	return n, err == nil
}
