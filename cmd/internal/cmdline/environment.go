package cmdline

import (
	"os"
	"strings"

	"github.com/urfave/cli/v2"
)

// Variable returns the name of a flag's environment variable.
func Variable(flag string) string {
	return "TITANIC_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func env(flag string) []string { return []string{Variable(flag)} }

// unsetEmptyVariables makes an empty variable mean the same for every kind of
// flag. urfave/cli takes it for a value with some kinds, and for none with others.
func unsetEmptyVariables(flags []cli.Flag) {
	for _, flag := range flags {
		if name := Variable(flag.Names()[0]); os.Getenv(name) == "" {
			_ = os.Unsetenv(name) // the name is valid
		}
	}
}

// givenFlags holds the names of the flags that were given a value on the command line.
// Every action's context holds it under givenKey.
type (
	givenFlags map[string]bool
	givenKey   struct{}
)

// FromEnvironment reports whether a flag that takes a value got it from its variable.
func FromEnvironment(c *cli.Context, name string) bool {
	given, _ := c.Context.Value(givenKey{}).(givenFlags)
	return c.IsSet(name) && !given[name]
}

// Choose decides between two flags that exclude each other. It returns the name of the
// one that applies, or "" if neither is set. A flag on the command line overrides the
// other's environment variable. If both are set in the same way, the error starts with
// conflict.
func Choose(c *cli.Context, first, second, conflict string) (string, error) {
	switch firstFromEnvironment := FromEnvironment(c, first); {
	case !c.IsSet(first) && !c.IsSet(second):
		return "", nil
	case !c.IsSet(second):
		return first, nil
	case !c.IsSet(first):
		return second, nil
	case firstFromEnvironment && FromEnvironment(c, second):
		return "", Usage("%s: unset %s or %s, or give one of the flags", conflict, Variable(first), Variable(second))
	case firstFromEnvironment:
		return second, nil
	case FromEnvironment(c, second):
		return first, nil
	}
	return "", Usage("%s: give only one of them", conflict)
}
