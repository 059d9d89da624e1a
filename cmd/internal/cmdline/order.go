package cmdline

import (
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/timetext"
)

// flagsFirst moves every flag to just after the command's name, which is the
// only place where urfave/cli reads it. Whatever follows "--" is an argument.
func flagsFirst(app *cli.App, args []string) (ordered []string, command string) {
	known := flagsByName(allFlags(app.Commands))
	var flags, words []string
	for rest := args[1:]; len(rest) > 0; {
		arg := rest[0]
		rest = rest[1:]
		switch flag := known[strings.TrimLeft(arg, "-")]; {
		case arg == "--":
			words, rest = append(words, rest...), nil
		case arg == "-" || !strings.HasPrefix(arg, "-"):
			words = append(words, arg)
		case isWaitLimit(flag) && (len(rest) == 0 || !isDuration(rest[0])):
			flags = append(flags, arg+"="+forever)
		case takesValue(flag) && len(rest) > 0:
			flags, rest = append(flags, arg, rest[0]), rest[1:]
		case takesValue(flag) && len(words) > 0: // left last, where the parser misses its value
			path := commandPath(app.Commands, words)
			return slices.Concat(args[:1], path, flags, []string{arg}), strings.Join(path, " ")
		default:
			flags = append(flags, arg)
		}
	}
	path := commandPath(app.Commands, words)
	command = strings.Join(path, " ")
	if command == "" {
		return args, ""
	}
	if len(commandAt(app.Commands, path).Subcommands) > 0 && !slices.Contains(flags, "--version") {
		flags = slices.DeleteFunc(flags, func(flag string) bool { return flag != "--help" && flag != "-h" }) // they hide that the subcommand is wrong
	}
	if slices.Contains(flags, "--version") {
		return []string{args[0], "--version"}, ""
	}
	if slices.Contains(flags, "--help") || slices.Contains(flags, "-h") {
		return slices.Concat(args[:1], path, []string{"--help"}), command
	}
	return slices.Concat(args[:1], path, flags, []string{"--"}, words[len(path):]), command
}

// checkValues refuses a flag whose value is empty, as an unset shell variable leaves
// it, and a flag that is given twice when only one value would count. Either mistake
// could silently widen a filter or turn off a key. The arguments must come from
// flagsFirst.
func checkValues(flags []cli.Flag, ordered []string) (givenFlags, error) {
	known, seen := flagsByName(flags), givenFlags{}
	for i := 0; i < len(ordered) && ordered[i] != "--"; i++ {
		name, value, joined := strings.Cut(strings.TrimLeft(ordered[i], "-"), "=")
		if !strings.HasPrefix(ordered[i], "-") || !takesValue(known[name]) || !joined && i+1 == len(ordered) {
			continue
		}
		if !joined {
			i++
			value = ordered[i]
		}
		if _, single := known[name].(*cli.StringFlag); single && seen[name] {
			return nil, Usage("--%s can be given only once", name)
		}
		seen[name] = true
		if value == "" {
			return nil, Usage("--%s is empty", name)
		}
	}
	return seen, nil
}

// isDuration reports whether an argument is the value of a WaitLimit. A UUID is not,
// even one of decimal digits and a final d, which would parse as a number of days.
func isDuration(s string) bool {
	_, err := timetext.ParseDuration(s)
	return err == nil && uuid.Validate(s) != nil || s == forever
}
