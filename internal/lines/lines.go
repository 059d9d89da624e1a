// Package lines reads text files as people save them: UTF-8, or UTF-16 or UTF-32
// with a byte-order mark; LF or CRLF; with blank lines or no last newline.
// Whatever would take a guess is an error that names the line.
package lines

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	// A group is handed over when it has this many lines or bytes.
	groupLines = 5000
	groupBytes = 2 << 20
)

// A Line is one that is not blank, without its ending.
type Line struct {
	Number int
	Text   []byte
}

// Each hands over the lines in groups: large ones while input is plentiful, and
// whatever there is before it would wait for more. The lines before a bad one
// are handed over first.
func Each(input io.Reader, handle func([]Line) error) error {
	r, recoded := decode(input)
	var group []Line
	for number, size := 1, 0; ; number++ {
		raw, readErr := readLine(r)
		text, err := clean(raw, recoded)
		if err == nil && !errors.Is(readErr, io.EOF) {
			err = readErr
		}
		if err == nil && len(bytes.TrimSpace(text)) > 0 {
			group, size = append(group, Line{number, text}), size+len(text)
		}
		last := err != nil || readErr != nil
		if len(group) > 0 && (last || len(group) >= groupLines || size >= groupBytes || !hasLine(r)) {
			if err := handle(group); err != nil {
				return err
			}
			group, size = nil, 0
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
		if last {
			return nil
		}
	}
}

// decode returns the input as UTF-8.
func decode(input io.Reader) (r *bufio.Reader, recoded bool) {
	r = bufio.NewReaderSize(input, groupBytes)
	// A terminal's first line may be shorter than a mark, so look at one byte first.
	if first, _ := r.Peek(1); len(first) == 0 || first[0] != 0 && first[0] < 0xFE {
		return r, false
	}
	start, _ := r.Peek(4) // errors show when the line is read
	for _, known := range []struct {
		mark     string
		encoding encoding.Encoding
	}{
		{"\xFF\xFE\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xFE\xFF", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xFF\xFE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"\xFE\xFF", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	} {
		if bytes.HasPrefix(start, []byte(known.mark)) {
			return bufio.NewReaderSize(known.encoding.NewDecoder().Reader(r), groupBytes), true
		}
	}
	return r, false
}

func readLine(r *bufio.Reader) (line []byte, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		if len(line) > frame.MaxSize {
			return nil, fmt.Errorf("it is longer than %d bytes", frame.MaxSize)
		}
		var part []byte
		part, err = r.ReadSlice('\n')
		line = append(line, part...)
	}
	return line, err
}

func hasLine(r *bufio.Reader) bool {
	buffered, _ := r.Peek(r.Buffered()) // cannot fail
	return bytes.IndexByte(buffered, '\n') >= 0
}

func clean(line []byte, recoded bool) ([]byte, error) {
	line, ended := bytes.CutSuffix(line, []byte("\n"))
	if !ended {
		line = bytes.TrimSuffix(line, []byte("\x1A")) // the end-of-file mark of DOS tools
	}
	// Files that were joined have a mark at the start of each.
	line = bytes.TrimRight(bytes.TrimPrefix(line, []byte("\uFEFF")), "\r")
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return nil, errors.New("it has a NUL byte, as binary data or UTF-16 without a byte-order mark does; save the file as UTF-8")
	case !utf8.Valid(line):
		return nil, errors.New("it is not UTF-8, and its code page cannot be known; save the file as UTF-8")
	case recoded && bytes.Contains(line, []byte(string(utf8.RuneError))):
		return nil, errors.New("it is not in the encoding that the file's byte-order mark names; save the file as UTF-8")
	case bytes.IndexByte(line, '\r') >= 0:
		return nil, errors.New("it has a carriage return that may or may not end a line; save the file with LF or CRLF line endings")
	}
	return line, nil
}
