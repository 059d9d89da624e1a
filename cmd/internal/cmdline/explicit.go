package cmdline

import (
	"fmt"

	"github.com/urfave/cli/v2"
)

// Explicit takes the environment variables from flags, so that only the command line sets them.
// It is for flags whose variable may have been exported with another command in mind.
func Explicit(flags ...cli.Flag) []cli.Flag {
	for _, flag := range flags {
		switch f := flag.(type) {
		case *cli.BoolFlag:
			f.EnvVars = nil
		case *cli.StringFlag:
			f.EnvVars = nil
		case *cli.IntFlag:
			f.EnvVars = nil
		case *cli.GenericFlag:
			f.EnvVars = nil
		default:
			panic(fmt.Sprintf("cmdline.Explicit does not know a %T", flag))
		}
	}
	return flags
}
