package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/lines"
	"github.com/titanicmq/titanic/tsp"
)

// eachID passes the UUIDs in the arguments, or else those on stdin, to handle in
// groups.
func eachID(c *cli.Context, handle func([]tsp.ID) error) error {
	if args := c.Args().Slice(); len(args) > 0 && !slices.Equal(args, []string{"-"}) {
		ids := make([]tsp.ID, len(args))
		for i, arg := range args {
			if err := ids[i].UnmarshalText([]byte(arg)); err != nil {
				return asUsage(err)
			}
		}
		return handle(ids)
	}
	if c.NArg() == 0 && isTerminal(os.Stdin) {
		return cmdline.Usage("%s needs UUIDs, as arguments or on stdin", c.Command.Name)
	}
	return lines.Each(os.Stdin, func(group []lines.Line) error {
		ids := make([]tsp.ID, 0, len(group))
		for _, line := range group {
			id, err := parseIDLine(bytes.TrimSpace(line.Text))
			if err != nil {
				return cmp.Or(handle(ids), fmt.Errorf("line %d: %w", line.Number, err))
			}
			ids = append(ids, id)
		}
		return handle(ids)
	})
}

// parseIDLine reads a UUID, bare or in a line that --json printed.
func parseIDLine(text []byte) (tsp.ID, error) {
	var line struct {
		ID string `json:"id"`
	}
	if text[0] != '{' || json.Unmarshal(text, &line) != nil {
		line.ID = string(text)
	}
	return tsp.ParseID(line.ID)
}
