// Ticlient submits jobs to Titanic, fetches their replies, and makes a worker
// of any program. See docs/commands.md.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/child"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

const program = "ticlient"

const (
	exitPending cmdline.ExitCode = 3
	exitFailed  cmdline.ExitCode = 5
)

func main() {
	child.RunCleanerIfAsked()
	app := &cli.App{
		Name:  program,
		Usage: "submit jobs to Titanic, fetch their replies, and run workers",
		Description: `Examples:
  ticlient work upper -- tr a-z A-Z &
  ticlient call upper hello
  ticlient submit upper --lines words.txt | ticlient reply --wait

Exit codes: 0 done, 1 error, 2 usage, 3 unfinished, 4 unknown UUID or schedule, or absent service, 5 job failed.`,
		Commands: []*cli.Command{
			submitCommand(), replyCommand(), closeCommand(), callCommand(), infoCommand(), cancelCommand(),
			workCommand(), pingCommand(), retryCommand(), runCommand(), serviceCommand(), scheduleCommand(), benchCommand(),
		},
	}
	os.Exit(int(cmdline.Run(app, commonFlags, os.Args)))
}

func commonFlags() []cli.Flag {
	return []cli.Flag{
		cmdline.Strings("broker", mdp.DefaultEndpoint, "connect to `ENDPOINT`; if repeated, to one that is alive"),
		cmdline.MDP(),
		cmdline.Transport(),
		cmdline.NoMultiplex(),
		cmdline.Duration("request-timeout", mdp.DefaultTimeout, "", "wait `DURATION` for each of three tries to reach the server"),
		cmdline.CurveKey(),
		cmdline.CurveServer(),
		cmdline.Bool("json", "print results as JSON, one object a line"),
	}
}

// brokerFlags holds the values of the flags that say how to reach a broker.
type brokerFlags struct {
	brokers     []string
	version     mdp.Version
	transport   mdp.Transport
	noMultiplex bool
	curve       *curve.Client
}

func readBrokerFlags(c *cli.Context) (r brokerFlags, err error) {
	r.brokers, r.version, r.transport = c.StringSlice("broker"), mdp.Version(c.String("mdp")), mdp.Transport(c.String("transport"))
	r.noMultiplex = c.Bool("no-multiplex")
	if len(r.brokers) == 0 {
		r.brokers = []string{mdp.DefaultEndpoint}
	}
	if err := cmdline.CheckEndpoints(r.brokers, transport.ParseConnect); err != nil {
		return r, err
	}
	r.curve, err = cmdline.CurveClient(c)
	return r, err
}

func workerConfig(c *cli.Context, service string) (mdp.WorkerConfig, error) {
	r, err := readBrokerFlags(c)
	return mdp.WorkerConfig{Brokers: r.brokers, Version: r.version, Transport: r.transport, NoMultiplex: r.noMultiplex, Curve: r.curve, Service: service}, err
}

// brokerClient returns a client for asking the broker itself, such as whether a service
// has a worker.
func brokerClient(c *cli.Context) (*mdp.Client, brokerFlags, error) {
	r, err := readBrokerFlags(c)
	if err != nil {
		return nil, r, err
	}
	client, err := mdp.NewClient(mdp.ClientConfig{
		Brokers: r.brokers, Version: r.version, Transport: r.transport, NoMultiplex: r.noMultiplex, Curve: r.curve, Timeout: c.Duration("request-timeout"),
	})
	return client, r, err
}

// withClient makes the action of a command that talks to Titanic.
func withClient(action func(*cli.Context, *tsp.Client) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		r, err := readBrokerFlags(c)
		if err != nil {
			return err
		}
		client, err := tsp.NewClient(tsp.Config{
			Brokers: r.brokers, Version: r.version, Transport: r.transport, NoMultiplex: r.noMultiplex, Curve: r.curve, Timeout: c.Duration("request-timeout"),
		})
		if err != nil {
			return err
		}
		defer client.Disconnect()
		return r.explain(action(c, client))
	}
}

// explain adds advice to an error which means that the server cannot be reached.
func (r brokerFlags) explain(err error) error {
	switch broker := strings.Join(r.brokers, ","); {
	case errors.Is(err, mdp.ErrNoBroker) && r.curve != nil:
		return fmt.Errorf("%sno server at %s admits this key: it may be down, speak no CURVE, have another key than --curve-server, "+
			"or lack your certificate (fingerprint %s) in its --curve-clients", placeOf(err), broker, curve.Fingerprint(r.curve.Own.Public))
	case errors.Is(err, mdp.ErrNoBroker):
		return fmt.Errorf("%sno server is listening at %s: start one with 'titanic serve', or name another with --broker; "+
			"if it speaks CURVE, give --curve-key and --curve-server", placeOf(err), broker)
	case errors.Is(err, tsp.ErrNoTitanic):
		return fmt.Errorf("%w: start one with 'titanic serve --broker %s'", err, broker)
	}
	return err
}

// serviceArgument returns the first argument, which names a service.
func serviceArgument(c *cli.Context, check func(string) error) (string, error) {
	if c.NArg() == 0 {
		return "", cmdline.Usage("%s needs a service name", c.Command.Name)
	}
	return c.Args().First(), asUsage(check(c.Args().First()))
}
