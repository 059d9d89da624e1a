package main

import (
	"fmt"
	"os"
)

// A progress is a count on the last line of a terminal.
type progress struct{ shown bool }

func (p *progress) show(count int, what status) {
	p.shown = isTerminal(os.Stderr)
	if p.shown {
		fmt.Fprintf(os.Stderr, "%d %s", count, what)
	}
}

func (p *progress) clear() {
	if p.shown {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.shown = false
	}
}
