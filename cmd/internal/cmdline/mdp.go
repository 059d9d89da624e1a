package cmdline

import (
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/internal/transport/libzmq"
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

// Transport returns the flag for the transport.
func Transport() cli.Flag {
	flag := String("transport", string(mdp.TransportGo), "carry connections with `KIND` go or libzmq; CURVE always uses libzmq").(*cli.StringFlag)
	flag.Action = func(_ *cli.Context, text string) error {
		if _, err := choose.Transport(text, false); err != nil {
			return Usage("--transport: %w", err)
		}
		return nil
	}
	return flag
}

// NoMultiplex returns the flag that turns multiplexing off.
func NoMultiplex() cli.Flag {
	return Bool("no-multiplex", "speak only plain MDP, with one request to a connection")
}

// NeedLibzmq returns a usage error that names a feature, if this program was built without libzmq.
func NeedLibzmq(feature string) error {
	if err := libzmq.Needed(feature); err != nil {
		return Exit(ExitUsage, err)
	}
	return nil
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
