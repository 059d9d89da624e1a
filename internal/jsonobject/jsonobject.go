// Package jsonobject reads a JSON object strictly. encoding/json alone would
// match names in any case, let the last of two equal names win, and replace
// bytes that are not UTF-8.
package jsonobject

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
)

// ErrUnknown is what a visitor returns for a name that it does not know.
var ErrUnknown = errors.New("there is no such thing")

// Each calls visit for each member of an object. The noun is what its errors call a
// member, such as "option".
func Each(object []byte, noun string, visit func(name string, value json.RawMessage) error) error {
	if !utf8.Valid(object) {
		return errors.New("want one JSON object, but this is not UTF-8")
	}
	if !json.Valid(object) {
		return fmt.Errorf("want one JSON object: %w", json.Unmarshal(object, new(json.RawMessage)))
	}
	d := json.NewDecoder(bytes.NewReader(object))
	if open, err := d.Token(); err != nil || open != json.Delim('{') {
		return errors.New("want one JSON object, not another JSON value")
	}
	seen := map[string]bool{}
	for d.More() {
		token, err := d.Token()
		var value json.RawMessage
		if err == nil {
			err = d.Decode(&value)
		}
		if err != nil {
			return err
		}
		name, _ := token.(string)
		if seen[name] {
			return fmt.Errorf("%s %.64q is given twice", noun, name)
		}
		seen[name] = true
		if err := visit(name, value); errors.Is(err, ErrUnknown) {
			return fmt.Errorf("unknown %s %.64q", noun, name)
		} else if err != nil {
			return fmt.Errorf("%s %.64q: %w", noun, name, err)
		}
	}
	return nil
}

// Read decodes a value into the given variable, and does nothing if the value is null.
// If decoding fails, or valid is not nil and refuses the result, the error says "want",
// followed by the given description.
func Read[T any](value json.RawMessage, into *T, want string, valid func(T) bool) error {
	if string(value) == "null" {
		return nil
	}
	if json.Unmarshal(value, into) != nil || valid != nil && !valid(*into) {
		return fmt.Errorf("want %s", want)
	}
	return nil
}
