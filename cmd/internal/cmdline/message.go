package cmdline

import (
	"fmt"
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// natsUser matches the user and password of a NATS address, which an error may quote if
// the address was given in the wrong place.
var natsUser = regexp.MustCompile(`\b(nats|tls):/+\S*@`)

// PrintError prints an error on one line of stderr, as JSON if the log is.
func PrintError(program string, err error) { printMessage(program, slog.Error, err.Error()) }

// Warn is like PrintError, for a problem that does not end the command.
func Warn(program, format string, args ...any) {
	printMessage(program, slog.Warn, fmt.Sprintf(format, args...))
}

func printMessage(program string, log func(message string, args ...any), text string) {
	text = natsUser.ReplaceAllString(text, "$1://…@")
	if _, isJSON := slog.Default().Handler().(*slog.JSONHandler); isJSON {
		log(text)
		return
	}
	_, _ = fmt.Fprintf(stderr(), "%s: %s\n", program, Printable(strings.ReplaceAll(text, "\n", "; ")))
}

// Printable escapes the characters that a terminal would act on, so that text from a
// peer is safe to print.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
