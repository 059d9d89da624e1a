package cmdline

import (
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
)

// MDP returns the flag for the version of the protocol.
func MDP() cli.Flag {
	flag := String("mdp", string(mdp.V01), "speak `VERSION` 0.1 or 0.2 of MDP to the broker").(*cli.StringFlag)
	flag.Action = func(_ *cli.Context, text string) error {
		if v := mdp.Version(text); v != mdp.V01 && v != mdp.V02 {
			return Usage("--mdp must be 0.1 or 0.2")
		}
		return nil
	}
	return flag
}

// CheckEndpoints returns a usage error for the first endpoint that parse refuses.
func CheckEndpoints(endpoints []string, parse func(string) (transport.Endpoint, error)) error {
	for _, endpoint := range endpoints {
		if _, err := parse(endpoint); err != nil {
			return Exit(ExitUsage, err)
		}
	}
	return nil
}
