package tsp

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/titanicmq/titanic/internal/jsonobject"
)

// MaxHeaders bounds the bytes of a job's Headers, as a JSON object without spaces.
const MaxHeaders = 8 << 10

// Headers are texts by name that travel beside a job's request, such as the ID of a trace. They
// cannot be modified, so that Options can be compared. The zero value has none.
type Headers struct {
	object  string // in JSON, or empty
	invalid bool   // a name is empty, or some text is not UTF-8
}

// NewHeaders returns the Headers of a map. Names must not be empty, and all text must be UTF-8.
func NewHeaders(byName map[string]string) (h Headers) {
	if len(byName) == 0 {
		return h
	}
	for name, value := range byName {
		h.invalid = h.invalid || name == "" || !utf8.ValidString(name) || !utf8.ValidString(value)
	}
	var object bytes.Buffer
	encoder := json.NewEncoder(&object)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(byName) // strings always encode
	h.object = string(bytes.TrimSpace(object.Bytes()))
	return h
}

// Map returns the Headers as a new map.
func (h Headers) Map() map[string]string {
	byName := map[string]string{}
	_ = json.Unmarshal([]byte(h.String()), &byName) // a broker that sends other text sends no headers
	return byName
}

// Get returns one header, or "" if there is none of that name.
func (h Headers) Get(name string) string { return h.Map()[name] }

// String returns the Headers as a JSON object.
func (h Headers) String() string { return cmp.Or(h.object, "{}") }

// MarshalJSON implements json.Marshaler.
func (h Headers) MarshalJSON() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (h *Headers) UnmarshalJSON(b []byte) error {
	if string(b) == "null" {
		return nil
	}
	byName := map[string]string{}
	err := jsonobject.Each(b, "header", func(name string, value json.RawMessage) error {
		var text *string
		if json.Unmarshal(value, &text) != nil || text == nil {
			return errors.New("want text")
		}
		byName[name] = *text
		return nil
	})
	*h = NewHeaders(byName)
	return err
}

func (h Headers) check() error {
	switch {
	case h.invalid:
		return errors.New(`option "headers": want UTF-8, and names that are not empty`)
	case len(h.object) > MaxHeaders:
		return fmt.Errorf(`option "headers": they take %d bytes as JSON, and the limit is %d`, len(h.object), MaxHeaders)
	}
	return nil
}
