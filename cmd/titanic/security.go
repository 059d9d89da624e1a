package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/mdp"
)

func keygenCommand() *cli.Command {
	var services cmdline.Texts
	return &cli.Command{
		Name:      "keygen",
		Usage:     "make a CURVE key pair, as ZeroMQ certificates",
		ArgsUsage: "NAME",
		Description: `Writes NAME.key, which is public, and NAME.key_secret. The broker admits a peer whose
public certificate is in its --curve-clients folder, within the limits written there.

Examples:
  titanic keygen server
  titanic keygen resizer --role work --service resize`,
		Flags: []cli.Flag{
			cmdline.String("role", "", "limit the key to one `ROLE`: submit or work"),
			cmdline.Value("service", &services, "all", "limit the key to the service `NAME`; can be repeated"),
		},
		Action: func(c *cli.Context) error {
			certificate, name := curve.Generate(), c.Args().First()
			certificate.Limits = curve.Limits{Role: curve.Role(c.String("role")), Services: services}
			if c.NArg() != 1 || name == "" {
				return cmdline.Usage("keygen needs one name for its two files")
			}
			if l := certificate.Limits; !l.Plays(curve.Submit) && !l.Plays(curve.Work) {
				return cmdline.Usage("--role must be submit or work")
			}
			for _, service := range services {
				if err := mdp.CheckService(service); err != nil {
					return cmdline.Exit(cmdline.ExitUsage, err)
				}
			}
			if err := certificate.Save(name); err != nil {
				return err
			}
			_, err := fmt.Printf("public:      %s\nsecret:      %s\nfingerprint: %s\n",
				cmdline.Printable(name+curve.PublicSuffix), cmdline.Printable(name+curve.SecretSuffix), curve.Fingerprint(certificate.Public))
			return err
		},
	}
}

func curveClientsFlag() cli.Flag {
	return cmdline.String("curve-clients", "", "admit the public certificates in `DIR`, which SIGHUP reads again")
}

// curveServer returns nil without CURVE.
func curveServer(c *cli.Context) (*curve.Server, error) {
	own, clients := c.String("curve-key"), c.String("curve-clients")
	if own == "" && clients == "" {
		return nil, nil
	}
	if own == "" || clients == "" {
		return nil, cmdline.Usage("to listen with CURVE, give both --curve-key, the secret certificate, and --curve-clients, a folder of the public ones to admit")
	}
	keys, err := curve.LoadServer(own, clients)
	if err == nil && keys.Len() == 0 {
		slog.Warn("no key is admitted yet: put NAME.key files in the folder, and send SIGHUP", "folder", clients)
	}
	return keys, err
}

// reloadOnHangUp also keeps SIGHUP from ending a process that has no keys.
func reloadOnHangUp(ctx context.Context, keys *curve.Server) {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangUps:
			}
			if keys == nil {
				slog.Info("nothing to reload: there is no --curve-clients")
			} else if n, err := keys.Reload(); err != nil {
				slog.Error("some certificates could not be reloaded", "admitted", n, "error", err)
			} else {
				slog.Info("certificates reloaded", "admitted", n)
			}
		}
	}()
}
