package main

import (
	"fmt"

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
