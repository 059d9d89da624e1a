package cmdline

import (
	"fmt"
	"strings"
	"text/tabwriter"
)

// Table returns rows as lines, in columns. It escapes control characters, since any cell can
// hold a user's text.
func Table(rows [][]string) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Printable(cell)
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t")) // a Builder takes all
	}
	_ = w.Flush()
	return text.String()
}
