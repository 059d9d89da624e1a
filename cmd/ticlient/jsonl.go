package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/titanicmq/titanic/internal/jsonobject"
	"github.com/titanicmq/titanic/tsp"
)

// parseObject reads a line of --jsonl into a job. The line's options override those of
// the flags.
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
	o := &job.Options
	if err := o.UnmarshalJSON(object); err != nil {
		return err
	}
	// The flags are for the lines that have dependencies, but a line's own option needs them.
	if o.After.Len() == 0 && options["after"] == nil && (o.Inputs && options["inputs"] != nil || o.IfFailed == tsp.RunIfFailed && options["if_failed"] != nil) {
		return errors.New(`options "inputs" and "if_failed" need "after"`)
	}
	return nil
}

func parseBody(job *tsp.Job, name string, value json.RawMessage) error {
	switch {
	case name == "frames_base64":
		return jsonobject.Read(value, &job.Request, "a list of base64 strings", func(frames [][]byte) bool {
			return !slices.ContainsFunc(frames, func(f []byte) bool { return f == nil }) // which is what null becomes
		})
	case name == "frames":
		var items []json.RawMessage
		err := jsonobject.Read(value, &items, "a list of strings", func(items []json.RawMessage) bool {
			return !slices.ContainsFunc(items, func(item json.RawMessage) bool { return item[0] != '"' })
		})
		return cmp.Or(err, appendTexts(job, items...))
	case value[0] == '"':
		return appendTexts(job, value)
	case string(value) != "null": // any other JSON is the body as it is written
		job.Request = [][]byte{value}
	}
	return nil
}

// escapes matches each escape sequence of a JSON string. Its group matches half of a
// surrogate pair whose other half is missing, which encoding/json would silently
// replace.
var escapes = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\.`)

// appendTexts adds a frame for each JSON string.
func appendTexts(job *tsp.Job, texts ...json.RawMessage) error {
	for _, quoted := range texts {
		var text string
		if err := json.Unmarshal(quoted, &text); err != nil {
			return err
		}
		if strings.ContainsRune(text, utf8.RuneError) {
			for _, escape := range escapes.FindAllSubmatch(quoted, -1) {
				if escape[1] != nil {
					return fmt.Errorf(`%s is half of a character; put bytes that are not text in "frames_base64"`, escape[1])
				}
			}
		}
		job.Request = append(job.Request, []byte(text))
	}
	return nil
}
