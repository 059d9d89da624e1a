package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/lines"
	"github.com/titanicmq/titanic/tsp"
)

// A bulkSubmit is one run of submit --lines or --jsonl. Each job's key is made of the
// run's key and the job's number, so a run can be repeated without making duplicates.
type bulkSubmit struct {
	c        *cli.Context
	client   *tsp.Client
	out      *output
	template tsp.Job
	parse    func(job *tsp.Job, text []byte) error
	runKey   string
	parsed   int // jobs that have been read
	done     int // jobs whose UUIDs have been printed
	ahead    *lookahead
	ordered  orderedSubmitter
	warned   bool // whether the warning about a short ttl has been printed
}

func submitBulk(c *cli.Context, client *tsp.Client, files []string) error {
	template, err := jobOf(c, c.String("lines") == "-" || c.String("jsonl") == "-")
	switch {
	case err != nil:
		return err
	case c.IsSet("lines") && c.IsSet("jsonl") || len(files) > 0 || c.NArg() > 1:
		return cmdline.Usage("give only one of arguments, --file, --lines and --jsonl")
	case c.IsSet("id"):
		return cmdline.Usage("--id names one job; use --key for many")
	}
	b := &bulkSubmit{c: c, client: client, out: newOutput(c), template: template, parse: parseLine, runKey: template.Options.Key}
	b.template.Options.Key, b.ordered.client, b.ahead = "", client, newLookahead(client, template.Options.After)
	path := c.String("lines")
	if c.IsSet("jsonl") {
		path, b.parse = c.String("jsonl"), parseObject
	}
	err = withInput(path, func(input io.Reader) error {
		if err := b.chooseKey(); err != nil {
			return err
		}
		return b.submitAll(input)
	})
	cmdline.ClearStatus()
	if err != nil && b.done > 0 {
		err = fmt.Errorf("%w (jobs submitted before it: %d)", err, b.done)
	} else if err == nil && b.done == 0 {
		cmdline.PrintError(program, errors.New("the input has no jobs"))
	}
	return b.out.finish(err)
}

// chooseKey makes a key for the run if --key gave none. It prints the key before any
// job is stored, so that the user has it even if the run is killed.
func (b *bulkSubmit) chooseKey() error {
	if b.runKey != "" {
		return nil
	}
	_, err := b.client.Configure(b.c.Context, b.template.Service, tsp.SettingsChange{})
	if errors.Is(err, tsp.ErrUnsupported) {
		cmdline.PrintError(program, fmt.Errorf("repeating this run would make duplicates: %w", tsp.ErrUnsupported))
		b.ordered.plain = true
		return nil
	}
	if err == nil {
		b.runKey = tsp.NewID().String()
		fmt.Fprintf(os.Stderr, "%s: to repeat this run without duplicates, add --key %s\n", program, b.runKey)
	}
	return err
}

// submitAll submits the lines of the input.
func (b *bulkSubmit) submitAll(input io.Reader) error {
	if err := lines.Each(input, b.submit); err != nil {
		if held := b.ahead.held; len(held) > 0 {
			cmdline.ClearStatus()
			cmdline.Warn(program, "nothing from line %d on was submitted, since that line depends on a job that had not come yet", held[0].line)
		}
		return err
	}
	cmdline.ClearStatus()
	plan, bad := b.ahead.end()
	return cmp.Or(b.store(plan), bad)
}

func (b *bulkSubmit) submit(group []lines.Line) error {
	cmdline.ClearStatus()
	jobs, malformed := b.parseAll(group)
	plan, bad := b.ahead.next(b.c.Context, jobs)
	if err := b.store(plan); err != nil {
		b.ahead.held = nil // these come after the line that stops the run
		return err
	}
	showCount(b.done, statusSubmitted)
	return cmp.Or(bad, malformed)
}

// parseAll returns the jobs of the lines before any bad one.
func (b *bulkSubmit) parseAll(group []lines.Line) ([]lineJob, error) {
	jobs := make([]lineJob, 0, len(group))
	for _, line := range group {
		job := b.template
		err := b.parse(&job, line.Text)
		if b.parsed++; b.runKey != "" && job.Options.Key == "" && job.Options.ID == (tsp.ID{}) {
			job.Options.Key = fmt.Sprintf("%s:%09d", b.runKey, b.parsed)
		}
		if err := cmp.Or(err, job.Options.Check()); err != nil {
			return jobs, fmt.Errorf("line %d: %w", line.Number, err)
		}
		if warning := ttlWarning(job.Options); warning != "" && !b.warned {
			cmdline.Warn(program, "warning: line %d, and perhaps later ones: %s", line.Number, warning)
			b.warned = true
		}
		jobs = append(jobs, lineJob{Job: job, line: line.Number, size: len(line.Text)})
	}
	return jobs, nil
}

func parseLine(job *tsp.Job, text []byte) error {
	job.Request = [][]byte{text}
	return nil
}
