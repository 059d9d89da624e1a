package cmdline

import (
	"strings"

	"github.com/urfave/cli/v2"
)

// completeWord is the hidden first argument with which a shell asks what can
// come next. The words so far follow it, the last perhaps unfinished or empty.
const completeWord = "__complete"

// completions returns commands or flags. Where it returns none, shells offer files.
func completions(app *cli.App, words []string) (matches []string) {
	if len(words) == 0 {
		return nil
	}
	partial, commands, flags := words[len(words)-1], app.Commands, app.Flags
	wantsValue := false
	for _, word := range words[:len(words)-1] {
		command := commandNamed(commands, word)
		switch {
		case word == "--":
			return nil
		case wantsValue:
			wantsValue = false
		case command != nil:
			commands, flags = command.Subcommands, command.Flags
		case strings.HasPrefix(word, "-"):
			flag := flagsByName(flags)[strings.TrimLeft(word, "-")]
			wantsValue = takesValue(flag) && !isWaitLimit(flag)
		}
	}
	candidates := commandNames(commands)
	if strings.HasPrefix(partial, "-") {
		candidates = append(flagNames(flags), "--help")
	}
	for _, candidate := range candidates {
		if !wantsValue && strings.HasPrefix(candidate, partial) {
			matches = append(matches, candidate)
		}
	}
	return matches
}
