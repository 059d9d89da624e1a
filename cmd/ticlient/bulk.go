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
	done     int
	ordered  orderedSubmitter
	warned   bool // whether the warning about a short ttl has been printed
}

func submitBulk(c *cli.Context, client *tsp.Client, files []string) error {
	template, err := jobOf(c)
	switch {
	case err != nil:
		return err
	case c.IsSet("lines") && c.IsSet("jsonl") || len(files) > 0 || c.NArg() > 1:
		return cmdline.Usage("give only one of arguments, --file, --lines and --jsonl")
	case c.IsSet("id"):
		return cmdline.Usage("--id names one job; use --key for many")
	}
	b := &bulkSubmit{c: c, client: client, out: newOutput(c), template: template, parse: parseLine, runKey: template.Options.Key}
	b.template.Options.Key, b.ordered.client = "", client
	path := c.String("lines")
	if c.IsSet("jsonl") {
		path, b.parse = c.String("jsonl"), parseObject
	}
	err = withInput(path, func(input io.Reader) error {
		if err := b.chooseKey(); err != nil {
			return err
		}
		return lines.Each(input, b.submit)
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

func (b *bulkSubmit) submit(group []lines.Line) error {
	cmdline.ClearStatus()
	jobs, bad := b.parseAll(group)
	for len(jobs) > 0 {
		results := b.ordered.next(b.c.Context, jobs)
		for i, o := range results {
			if o.Err != nil {
				b.reportRest(group[i:], results[i:])
				return stopError{fmt.Sprint("line ", group[i].Number), o.Err}
			}
			b.out.submitted(o.ID, 0)
			b.done++
		}
		if err := b.out.Flush(); err != nil {
			return err
		}
		jobs, group = jobs[len(results):], group[len(results):]
	}
	showCount(b.done, statusSubmitted)
	return bad
}

// parseAll returns the jobs of the lines before any bad one.
func (b *bulkSubmit) parseAll(group []lines.Line) ([]tsp.Job, error) {
	jobs := make([]tsp.Job, 0, len(group))
	for _, line := range group {
		job := b.template
		err := b.parse(&job, line.Text)
		if b.runKey != "" && job.Options.Key == "" && job.Options.ID == (tsp.ID{}) {
			job.Options.Key = fmt.Sprintf("%s:%09d", b.runKey, b.done+len(jobs)+1)
		}
		if err := cmp.Or(err, job.Options.Check()); err != nil {
			return jobs, fmt.Errorf("line %d: %w", line.Number, err)
		}
		if warning := ttlWarning(job.Options); warning != "" && !b.warned {
			cmdline.Warn(program, "warning: line %d, and perhaps later ones: %s", line.Number, warning)
			b.warned = true
		}
		jobs = append(jobs, job)
	}
	return jobs, nil
}

// reportRest reports on the line at which the run stops, and on the later lines of the
// same batch. It names each job that was stored, and each range of lines that may have
// been.
func (b *bulkSubmit) reportRest(group []lines.Line, results []submitResult) {
	advice := "the server cannot tell"
	if b.runKey != "" {
		advice = "to be sure, repeat the run with the same --key"
	}
	for i := 0; i < len(results); i++ {
		switch o, line := results[i], group[i].Number; {
		case o.isNew:
			b.out.submitted(o.ID, line)
			cmdline.Warn(program, "line %d was stored all the same, as job %s", line, o.ID)
		case o.inDoubt():
			for i+1 < len(results) && results[i+1].inDoubt() {
				i++
			}
			which := fmt.Sprint("line ", line)
			if last := group[i].Number; last != line {
				which = fmt.Sprintf("lines %d to %d", line, last)
			}
			cmdline.Warn(program, "%s may or may not be stored; %s", which, advice)
		}
	}
}

func parseLine(job *tsp.Job, text []byte) error {
	job.Request = [][]byte{text}
	return nil
}
