// Package lines reads the lines of a text file. It accepts UTF-8, and UTF-16 or UTF-32
// with a byte-order mark. Lines may end with LF or CRLF, blank lines are skipped, and
// the last line needs no ending. Input that could only be read by guessing is an error
// that names the line.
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
	// A group is passed to the handler when it has this many lines or bytes.
	groupLines = 5000
	groupBytes = 2 << 20
)

// A Line is a line that is not blank, without its line ending. Numbers start at 1.
type Line struct {
	Number int
	Text   []byte
}

// Each passes the lines of the input to handle, in groups. The groups are large while
// input is available, but Each passes on what it has before it waits for more. If a
// line is bad, the lines before it are handled before the error is returned.
func Each(input io.Reader, handle func([]Line) error) error {
	r, transcoded := decode(input)
	var group []Line
	for number, size := 1, 0; ; number++ {
		raw, readErr := readLine(r)
		text, err := lineText(raw, transcoded)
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

// decode returns a reader of the input as UTF-8, and whether it converts from another
// encoding.
func decode(input io.Reader) (r *bufio.Reader, transcoded bool) {
	r = bufio.NewReaderSize(input, groupBytes)
	// A terminal's first line may be shorter than a byte-order mark, so look at one byte first.
	if first, _ := r.Peek(1); len(first) == 0 || first[0] != 0 && first[0] < 0xFE {
		return r, false
	}
	start, _ := r.Peek(4) // reading the line reports any error
	for _, known := range []struct {
		bom      string
		encoding encoding.Encoding
	}{
		{"\xFF\xFE\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xFE\xFF", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xFF\xFE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"\xFE\xFF", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	} {
		if bytes.HasPrefix(start, []byte(known.bom)) {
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

// hasLine reports whether a whole line can be read without waiting.
func hasLine(r *bufio.Reader) bool {
	buffered, _ := r.Peek(r.Buffered()) // cannot fail
	return bytes.IndexByte(buffered, '\n') >= 0
}

// lineText strips a line's ending and byte-order mark, and checks that the rest is
// text.
func lineText(line []byte, transcoded bool) ([]byte, error) {
	line, ended := bytes.CutSuffix(line, []byte("\n"))
	if !ended {
		line = bytes.TrimSuffix(line, []byte("\x1A")) // the end-of-file mark of DOS tools
	}
	// In files that were concatenated, any line can start with a byte-order mark.
	line = bytes.TrimRight(bytes.TrimPrefix(line, []byte("\uFEFF")), "\r")
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return nil, errors.New("it has a NUL byte, as binary data or UTF-16 without a byte-order mark does; save the file as UTF-8")
	case !utf8.Valid(line):
		return nil, errors.New("it is not UTF-8, and its code page cannot be known; save the file as UTF-8")
	case transcoded && bytes.Contains(line, []byte(string(utf8.RuneError))):
		return nil, errors.New("it is not in the encoding that the file's byte-order mark names; save the file as UTF-8")
	case bytes.IndexByte(line, '\r') >= 0:
		return nil, errors.New("it has a carriage return that may or may not end a line; save the file with LF or CRLF line endings")
	}
	return line, nil
}
