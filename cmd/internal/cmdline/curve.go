package cmdline

import (
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/curve"
)

// CurveKey returns the flag for a process's own secret certificate.
func CurveKey() cli.Flag {
	return String("curve-key", "", "speak CURVE, with the secret certificate in `FILE`")
}

// CurveServer returns the flag for a broker's public certificate.
func CurveServer() cli.Flag {
	return String("curve-server", "", "expect the broker to have the public certificate in `FILE`")
}

// CurveClient reads those two flags. It returns nil if neither is given.
func CurveClient(c *cli.Context) (*curve.Client, error) {
	own, server := c.String("curve-key"), c.String("curve-server")
	if own == "" && server == "" {
		return nil, nil
	}
	if err := NeedLibzmq("CURVE (--curve-key)"); err != nil {
		return nil, err
	}
	if own == "" || server == "" {
		return nil, Usage("to connect with CURVE, give both --curve-key, your secret certificate, and --curve-server, the broker's public one")
	}
	return curve.LoadClient(own, server)
}
