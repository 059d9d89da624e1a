package cmdline

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"unicode"
)

// NewJSONEncoder returns an encoder whose output is safe to print on a terminal.
func NewJSONEncoder(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(controlEscaper{out})
	encoder.SetEscapeHTML(false)
	return encoder
}

// A controlEscaper escapes the control characters U+0080 to U+009F, which JSON allows in a
// string and some terminals act on. Each Write must be of whole JSON values.
type controlEscaper struct{ out io.Writer }

func (e controlEscaper) Write(text []byte) (int, error) {
	const firstByte = 0xC2 // of each of them in UTF-8
	if bytes.IndexByte(text, firstByte) < 0 {
		return e.out.Write(text)
	}
	escaped := bytes.NewBuffer(make([]byte, 0, len(text)))
	for _, r := range string(text) {
		if r > unicode.MaxASCII && unicode.IsControl(r) {
			fmt.Fprintf(escaped, `\u%04x`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	if _, err := escaped.WriteTo(e.out); err != nil {
		return 0, err
	}
	return len(text), nil
}
