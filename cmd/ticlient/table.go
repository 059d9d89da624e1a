package main

import (
	"cmp"
	"fmt"
	"strings"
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
	for _, row := range rows {
		for i := range row {
			row[i] = cmp.Or(row[i], "-")
		}
	}
	for line := range strings.Lines(cmdline.Table(rows)) {
		_, _ = o.WriteString(indent + line) // o keeps the error
	}
}

// formatTime returns "" for the zero time.
func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Format(time.RFC3339)
}
