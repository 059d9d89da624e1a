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
		case isOptionalTime(flag) && (len(rest) == 0 || !isDuration(rest[0])):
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
	if command = strings.Join(path, " "); command == "" {
		return args, ""
	}
	if len(lastOf(app.Commands, path).Subcommands) > 0 && !slices.Contains(flags, "--version") {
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

// checkValues refuses a flag that is empty, as an unset shell variable leaves it,
// or given twice where only one would count. Either could widen a filter or turn
// off a key without a word. The arguments are those from flagsFirst.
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
		if seen[name] = true; value == "" {
			return nil, Usage("--%s is empty", name)
		}
	}
	return seen, nil
}

func commandNamed(commands []*cli.Command, name string) *cli.Command {
	if i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.Name == name }); i >= 0 {
		return commands[i]
	}
	return nil
}

// commandPath returns the first words, as far as they name a command and its subcommands.
func commandPath(commands []*cli.Command, words []string) []string {
	for i, word := range words {
		command := commandNamed(commands, word)
		if command == nil {
			return words[:i]
		}
		commands = command.Subcommands
	}
	return words
}

func lastOf(commands []*cli.Command, path []string) (command *cli.Command) {
	for _, name := range path {
		command = commandNamed(commands, name)
		commands = command.Subcommands
	}
	return command
}

func allFlags(commands []*cli.Command) (flags []cli.Flag) {
	for _, c := range commands {
		flags = slices.Concat(flags, c.Flags, allFlags(c.Subcommands))
	}
	return flags
}

func flagsByName(flags []cli.Flag) map[string]cli.Flag {
	byName := map[string]cli.Flag{}
	for _, flag := range flags {
		for _, name := range flag.Names() {
			byName[name] = flag
		}
	}
	return byName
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

// isDuration refuses a UUID, though one of decimal digits and d reads as days.
func isDuration(s string) bool {
	_, err := timetext.ParseDuration(s)
	return err == nil && uuid.Validate(s) != nil || s == forever
}
