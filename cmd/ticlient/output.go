package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp"
)

// A status is what a line of JSON says of a job or a schedule.
type status string

const (
	statusSubmitted status = "submitted"
	statusDone      status = "done"
	statusPending   status = "pending"
	statusUnknown   status = "unknown"
	statusFailed    status = "failed"
	statusClosed    status = "closed"
	statusRetried   status = "retried"
	statusCancelled status = "cancelled"
	statusDue       status = "due"
	statusRemoved   status = "removed"
)

type jobLine struct {
	ID     tsp.ID `json:"id"`
	Status status `json:"status"`
	// A reply is text if every frame is UTF-8, and otherwise base64.
	Reply       []string `json:"reply,omitzero"`
	ReplyBase64 [][]byte `json:"reply_base64,omitzero"`
	Error       string   `json:"error,omitzero"`
	// Line is set for a job that was stored after the line at which submit stopped.
	Line int `json:"line,omitzero"`
}

// An output prints results to stdout. An error in writing is reported when it is
// flushed.
type output struct {
	*bufio.Writer
	json, raw bool
	exitCode  cmdline.ExitCode
	results   int
	// newlineDeferred is set when the first reply is a single binary frame. Such a
	// reply is printed exactly if it is the only one, so its newline is written only
	// when another result follows.
	newlineDeferred bool
}

func newOutput(c *cli.Context) *output {
	return &output{Writer: bufio.NewWriterSize(os.Stdout, 64<<10), json: c.Bool("json"), raw: c.Bool("raw")}
}

func printJSON[T any](o *output, value T) {
	_ = cmdline.NewJSONEncoder(o).Encode(value)
}

// submitted prints a job's UUID. line is zero unless the job is out of order.
func (o *output) submitted(id tsp.ID, line int) {
	if o.json {
		printJSON(o, jobLine{ID: id, Status: statusSubmitted, Line: line})
	} else {
		_, _ = o.WriteString(id.String() + "\n")
	}
}

// result prints the result of a call about one job. If the job is unfinished, unknown
// or failed, that raises the exit code and the command goes on. Any other error is
// returned.
func (o *output) result(r tsp.Result, success status) error {
	o.results++
	if o.newlineDeferred {
		_ = o.WriteByte('\n')
		o.newlineDeferred = false
	}
	line, code := jobLine{ID: r.ID, Status: success}, cmdline.ExitOK
	if failed, ok := errors.AsType[*tsp.FailedError](r.Err); ok {
		line.Status, line.Error, code = statusFailed, failed.Reason, exitFailed
	} else if errors.Is(r.Err, tsp.ErrPending) {
		line.Status, code = statusPending, exitPending
	} else if errors.Is(r.Err, tsp.ErrUnknown) {
		line.Status, code = statusUnknown, cmdline.ExitUnknown
	} else if r.Err != nil {
		return stopError{"job " + r.ID.String(), r.Err}
	}
	o.exitCode = max(o.exitCode, code)
	switch {
	case o.json:
		line.Reply, line.ReplyBase64 = framesForJSON(r.Reply)
		printJSON(o, line)
	case code == exitFailed:
		cmdline.PrintError(program, r.Err)
	case code != cmdline.ExitOK:
		cmdline.PrintError(program, fmt.Errorf("job %s is %s", r.ID, line.Status))
	default:
		o.frames(r.Reply)
	}
	return nil
}

// framesForJSON returns frames as text if all are UTF-8, and otherwise as bytes.
func framesForJSON(frames [][]byte) (text []string, binary [][]byte) {
	if slices.ContainsFunc(frames, func(f []byte) bool { return !utf8.Valid(f) }) {
		return nil, frames
	}
	for _, f := range frames {
		text = append(text, string(f))
	}
	return text, nil
}

func (o *output) frames(reply [][]byte) {
	for _, f := range reply {
		_, _ = o.Write(f)
		if o.raw || bytes.HasSuffix(f, []byte("\n")) {
			continue
		}
		if o.results == 1 && len(reply) == 1 && !isText(f) {
			o.newlineDeferred = true
		} else {
			_ = o.WriteByte('\n')
		}
	}
}

// isText reports whether a frame is UTF-8, with no control characters but those
// that lay text out on a terminal.
func isText(f []byte) bool {
	return utf8.Valid(f) && !bytes.ContainsFunc(f, func(r rune) bool { return r < ' ' && !strings.ContainsRune("\a\b\t\n\v\f\r\x1b", r) })
}

// finish flushes the output, and returns the error that the command should end with.
func (o *output) finish(err error) error {
	if err = errors.Join(err, o.Flush()); err != nil || o.exitCode == cmdline.ExitOK {
		return err
	}
	return cmdline.Exit(o.exitCode, nil)
}
