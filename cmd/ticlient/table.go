package main

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

// field prints a line with a name and a value, unless the value is empty.
func (o *output) field(name, value string) {
	if value != "" {
		_, _ = fmt.Fprintf(o, "%-12s%s\n", name+":", cmdline.Printable(value))
	}
}

// table prints rows in columns, with a dash for an empty cell.
func (o *output) table(indent string, rows [][]string) {
	w := tabwriter.NewWriter(o, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmdline.Printable(cmp.Or(cell, "-"))
		}
		_, _ = fmt.Fprintln(w, indent+strings.Join(cells, "\t"))
	}
	_ = w.Flush() // o keeps the error
}

// formatTime returns "" for the zero time.
func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Format(time.RFC3339)
}
