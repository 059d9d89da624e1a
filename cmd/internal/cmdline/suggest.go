package cmdline

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// suggestion returns a question that names the candidate nearest to a mistyped
// word, or "" if none is near. urfave/cli's own would name one however far it is.
func suggestion(word string, candidates []string) string {
	const boostAbove, prefixLength = 0.7, 4 // the usual parameters of Jaro-Winkler
	question, best := "", 0.8
	for _, candidate := range candidates {
		likeness := smetrics.JaroWinkler(strings.ToLower(word), strings.TrimLeft(candidate, "-"), boostAbove, prefixLength)
		if likeness > best {
			question, best = fmt.Sprintf("; did you mean %q?", candidate), likeness
		}
	}
	return question
}

func noSuchCommand(word string, commands []*cli.Command) error {
	return Usage("there is no command %q%s", word, suggestion(word, commandNames(commands)))
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	// The flag package has no error type for this.
	if name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: -"); unknown {
		return Usage("%w%s", err, suggestion(name, flagNames(c.Command.Flags)))
	}
	return Exit(ExitUsage, err)
}
