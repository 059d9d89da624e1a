package cmdline

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
	"golang.org/x/text/width"
)

const (
	eraseLine = "\r\x1b[K"
	// defaultColumns is the width of a terminal that does not tell its own.
	defaultColumns = 80
)

// A statusLine is stderr, on whose last line a terminal can show text that keeps changing.
// A Write erases that text first.
type statusLine struct {
	mu    sync.Mutex
	shown string
}

var lastLine statusLine

func (l *statusLine) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.replace("")
	return os.Stderr.Write(b)
}

// replace needs mu to be held.
func (l *statusLine) replace(text string) {
	if text != l.shown {
		l.shown = text
		_, _ = os.Stderr.WriteString(eraseLine + text) // the command can do without it
	}
}

// HasStatusLine reports whether stderr is a terminal that can erase a line.
var HasStatusLine = sync.OnceValue(func() bool { return term.IsTerminal(unix.Stderr) && os.Getenv("TERM") != "dumb" })

// ShowStatus puts text on the last line of the terminal, escaped and cut to fit. Messages and log
// lines erase it. Call ClearStatus before any other output.
func ShowStatus(text string) {
	if !HasStatusLine() || inBackground() {
		return
	}
	lastLine.mu.Lock()
	defer lastLine.mu.Unlock()
	// Some terminals start a new line as soon as the last column is filled.
	lastLine.replace(fit(Printable(text), Columns()-1))
}

// ClearStatus erases what ShowStatus has shown.
func ClearStatus() {
	lastLine.mu.Lock()
	defer lastLine.mu.Unlock()
	lastLine.replace("")
}

// Columns returns the present width of the terminal that is stderr.
func Columns() int {
	if columns, _, err := term.GetSize(unix.Stderr); err == nil && columns > 0 {
		return columns
	}
	return defaultColumns
}

// inBackground reports whether the last line belongs to another program, such as the shell.
func inBackground() bool {
	foreground, err := unix.IoctlGetInt(unix.Stderr, unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0) // this process exists
	return err == nil && foreground != own
}

// fit cuts printable text to at most the given columns.
func fit(text string, columns int) string {
	for i, r := range text {
		columns--
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			columns--
		}
		if columns < 0 {
			return text[:i]
		}
	}
	return text
}
