package main

import (
	"bufio"
	"cmp"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

// printJSON prints each value on a line.
func printJSON[T any](values ...T) error {
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	encoder := cmdline.NewJSONEncoder(out)
	for _, value := range values {
		if err := encoder.Encode(value); err != nil {
			return err
		}
	}
	return out.Flush()
}

// printTable prints a cmdline.Table, with no spaces at the ends of its lines.
func printTable(rows [][]string) error {
	var trimmed strings.Builder
	for line := range strings.Lines(cmdline.Table(rows)) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	_, err := os.Stdout.WriteString(trimmed.String())
	return err
}

// age writes a duration in its two largest units.
func age(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = max(0, d); {
	case d < time.Minute:
		return fmt.Sprintf("%ds", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	case d < day:
		return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
}

// truncate shortens text to fit a column, and returns "-" for no text.
func truncate(text string) string {
	const width = 60
	if runes := []rune(text); len(runes) > width {
		return string(runes[:width-1]) + "…"
	}
	return cmp.Or(text, "-")
}
