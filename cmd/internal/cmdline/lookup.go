package cmdline

import (
	"slices"

	"github.com/urfave/cli/v2"
)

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

func commandAt(commands []*cli.Command, path []string) (command *cli.Command) {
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

func isWaitLimit(flag cli.Flag) bool {
	generic, ok := flag.(*cli.GenericFlag)
	if ok {
		_, ok = generic.Value.(*WaitLimit)
	}
	return ok
}

func commandNames(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		names = append(names, command.Name)
	}
	return names
}

func flagNames(flags []cli.Flag) (names []string) {
	for _, flag := range flags {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}
