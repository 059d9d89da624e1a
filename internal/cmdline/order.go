package cmdline

import (
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
)

// flagsFirst moves every flag to just after the command's name, which is the
// only place where urfave/cli reads it. Whatever follows "--" is an argument.
func flagsFirst(app *cli.App, args []string) (ordered []string, command string) {
	known := map[string]cli.Flag{}
	for _, c := range app.Commands {
		for _, flag := range c.Flags {
			for _, name := range flag.Names() {
				known[name] = flag
			}
		}
	}
	var flags, words []string
	for rest := args[1:]; len(rest) > 0; {
		arg := rest[0]
		rest = rest[1:]
		switch flag := known[strings.TrimLeft(arg, "-")]; {
		case arg == "--":
			words, rest = append(words, rest...), nil
		case arg == "-" || !strings.HasPrefix(arg, "-"):
			words = append(words, arg)
		case isOptionalTime(flag) && (len(rest) == 0 || !isDuration(rest[0])):
			flags = append(flags, arg+"="+forever)
		case takesValue(flag) && len(rest) > 0:
			flags, rest = append(flags, arg, rest[0]), rest[1:]
		case takesValue(flag) && len(words) > 0: // left last, where the parser misses its value
			return slices.Concat(args[:1], words[:1], flags, []string{arg}), words[0]
		default:
			flags = append(flags, arg)
		}
	}
	if len(words) == 0 || app.Command(words[0]) == nil {
		return args, ""
	}
	if slices.Contains(flags, "--version") {
		return []string{args[0], "--version"}, ""
	}
	if slices.Contains(flags, "--help") || slices.Contains(flags, "-h") {
		return []string{args[0], words[0], "--help"}, words[0]
	}
	return slices.Concat(args[:1], words[:1], flags, []string{"--"}, words[1:]), words[0]
}

func takesValue(flag cli.Flag) bool {
	described, ok := flag.(cli.DocGenerationFlag)
	return ok && described.TakesValue()
}

func isOptionalTime(flag cli.Flag) bool {
	generic, ok := flag.(*cli.GenericFlag)
	if ok {
		_, ok = generic.Value.(*Patience)
	}
	return ok
}

func isDuration(s string) bool {
	_, err := time.ParseDuration(s)
	return err == nil || s == forever
}
