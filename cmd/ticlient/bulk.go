package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/cmdline"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/jsonobject"
	"github.com/titanicmq/titanic/internal/lines"
	"github.com/titanicmq/titanic/tsp"
)

// A bulk is one run of submit --lines or --jsonl. Each job's key is the run's
// key and the job's number, so a run can be repeated without duplicates.
type bulk struct {
	c        *cli.Context
	client   *tsp.Client
	out      *output
	template tsp.Job
	parse    func(job *tsp.Job, text []byte) error
	runKey   string
	done     int
	progress progress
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
	b := &bulk{c: c, client: client, out: newOutput(c), template: template, parse: parseLine, runKey: template.Options.Key}
	b.template.Options.Key = ""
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
	b.progress.clear()
	if err != nil && b.done > 0 {
		err = fmt.Errorf("%w (jobs submitted before it: %d)", err, b.done)
	} else if err == nil && b.done == 0 {
		cmdline.Complain(program, errors.New("the input has no jobs"))
	}
	return b.out.finish(err)
}

// chooseKey says the key before any job exists, since the run may be killed.
func (b *bulk) chooseKey() error {
	if b.runKey != "" {
		return nil
	}
	_, err := b.client.Configure(b.c.Context, b.template.Service, tsp.SettingsChange{})
	if errors.Is(err, tsp.ErrUnsupported) {
		cmdline.Complain(program, fmt.Errorf("repeating this run would make duplicates: %w", tsp.ErrUnsupported))
		return nil
	}
	if err == nil {
		b.runKey = tsp.NewID().String()
		fmt.Fprintf(os.Stderr, "%s: to repeat this run without duplicates, add --key %s\n", program, b.runKey)
	}
	return err
}

func (b *bulk) submit(group []lines.Line) error {
	var bad error
	jobs := make([]tsp.Job, 0, len(group))
	for _, line := range group {
		job := b.template
		if err := b.parse(&job, line.Text); err != nil {
			bad = fmt.Errorf("line %d: %w", line.Number, err)
			break
		}
		if b.runKey != "" && job.Options.Key == "" && job.Options.ID == (tsp.ID{}) {
			job.Options.Key = fmt.Sprintf("%s:%09d", b.runKey, b.done+len(jobs)+1)
		}
		jobs = append(jobs, job)
	}
	for i, result := range b.client.SubmitBatch(b.c.Context, jobs) {
		if result.Err != nil {
			return fmt.Errorf("line %d: %w", group[i].Number, result.Err)
		}
		b.out.submitted(result.ID)
		b.done++
	}
	b.progress.clear()
	err := b.out.Flush()
	b.progress.show(b.done, statusSubmitted)
	return cmp.Or(err, bad)
}

func parseLine(job *tsp.Job, text []byte) error {
	job.Request = [][]byte{text}
	return nil
}

// parseObject reads a body and options, which override those of the flags.
func parseObject(job *tsp.Job, text []byte) error {
	options := map[string]json.RawMessage{}
	err := jsonobject.Each(text, "field", func(name string, value json.RawMessage) error {
		if !slices.Contains([]string{"body", "frames", "frames_base64"}, name) {
			options[name] = value
			return nil
		}
		if job.Request != nil {
			return errors.New("the job already has a body")
		}
		return parseBody(job, name, value)
	})
	switch {
	case err != nil:
		return err
	case len(job.Request) == 0:
		return errors.New(`the object needs one of "body", "frames" and "frames_base64"`)
	case len(options) == 0:
		return nil
	case options["at"] != nil || options["delay"] != nil:
		job.Options.At, job.Options.Delay = time.Time{}, 0
	}
	object, err := json.Marshal(options)
	if err != nil {
		return err
	}
	return job.Options.UnmarshalJSON(object)
}

func parseBody(job *tsp.Job, name string, value json.RawMessage) error {
	var texts []string
	var err error
	switch {
	case name == "frames_base64":
		return jsonobject.Read(value, &job.Request, "a list of base64 strings", nil)
	case name == "frames":
		err = jsonobject.Read(value, &texts, "a list of strings", nil)
	case value[0] == '"':
		texts = make([]string, 1)
		err = json.Unmarshal(value, &texts[0])
	case string(value) != "null": // any other JSON is the body as it is written
		texts = []string{string(value)}
	}
	job.Request = frame.Text(texts...)
	return err
}

// A progress is a count on the last line of a terminal.
type progress struct{ shown bool }

func (p *progress) show(count int, what status) {
	if p.shown = isTerminal(os.Stderr); p.shown {
		fmt.Fprintf(os.Stderr, "%d %s", count, what)
	}
}

func (p *progress) clear() {
	if p.shown {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.shown = false
	}
}
