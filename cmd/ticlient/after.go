package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/lines"
	"github.com/titanicmq/titanic/tsp"
)

// An afterSource is one --after or --after-file.
type afterSource struct {
	text   string
	isFile bool
}

// An afterValue is the value of either flag. The two share one list, which so has the order
// of the command line. That is the order of a job's inputs.
type afterValue struct {
	sources *[]afterSource
	isFile  bool
}

func (v afterValue) Set(text string) error {
	*v.sources = append(*v.sources, afterSource{text, v.isFile})
	return nil
}

func (afterValue) String() string { return "" }

// dependencyFlags ignore the environment, since they are about particular jobs.
func dependencyFlags() []cli.Flag {
	sources := new([]afterSource)
	return cmdline.Explicit(
		cmdline.Value("after", afterValue{sources, false}, "", "wait until the job with this `UUID` is done; can be repeated, or be a list with commas"),
		cmdline.Value("after-file", afterValue{sources, true}, "", "like --after, for the UUID on each line of `FILE`; can be repeated; - is stdin"),
		cmdline.Bool("inputs", "append the replies of those jobs to the request"),
		cmdline.String("if-failed", "", "`POLICY` if one of those jobs fails: fail or run (default: fail)"),
	)
}

// readDependencies sets the options of dependencyFlags. bodyOnStdin says whether stdin is taken.
func readDependencies(c *cli.Context, o *tsp.Options, bodyOnStdin bool) error {
	sources := *c.Generic("after").(afterValue).sources
	o.Inputs, o.IfFailed = c.Bool("inputs"), tsp.FailurePolicy(c.String("if-failed"))
	switch {
	case c.IsSet("if-failed") && o.IfFailed != tsp.FailIfFailed && o.IfFailed != tsp.RunIfFailed:
		return cmdline.Usage("--if-failed must be fail or run")
	case len(sources) == 0 && (o.Inputs || o.IfFailed != "") && !c.IsSet("jsonl"):
		return cmdline.Usage("--inputs and --if-failed need --after or --after-file")
	case bodyOnStdin && slices.Contains(sources, afterSource{"-", true}):
		return cmdline.Usage("stdin cannot hold both the UUIDs of --after-file and the body; give the body as arguments or in a file")
	}
	var all []tsp.ID
	for _, source := range sources {
		read := parseIDList
		if source.isFile {
			read = readIDFile
		}
		ids, err := read(source.text)
		if err != nil {
			return err
		}
		all = append(all, ids...)
	}
	o.After = tsp.After(all...)
	return nil
}

// parseIDList reads UUIDs between commas or spaces. It refuses an empty item, as an unset
// shell variable leaves it.
func parseIDList(list string) (ids []tsp.ID, _ error) {
	for item := range strings.SplitSeq(list, ",") {
		if strings.TrimSpace(item) == "" {
			return nil, cmdline.Usage("--after has an empty item")
		}
		for word := range strings.FieldsSeq(item) {
			id, err := tsp.ParseID(word)
			if err != nil {
				return nil, cmdline.Usage("--after: %w", err)
			}
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// readIDFile refuses an empty file. A submit that failed leaves one, and the job would run at once.
func readIDFile(path string) (ids []tsp.ID, _ error) {
	if path == "-" && isTerminal(os.Stdin) {
		return nil, cmdline.Usage("--after-file - needs UUIDs on stdin")
	}
	err := withInput(path, func(input io.Reader) error {
		return lines.Each(input, func(group []lines.Line) error {
			for _, line := range group {
				id, err := parseIDLine(bytes.TrimSpace(line.Text))
				if err != nil {
					return fmt.Errorf("line %d: %w", line.Number, err)
				}
				ids = append(ids, id)
			}
			return nil
		})
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("--after-file %s: %w", path, err)
	case len(ids) == 0:
		return nil, cmdline.Usage("--after-file %s has no UUIDs", path)
	}
	return ids, nil
}
