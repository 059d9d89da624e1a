package main

import (
	"errors"
	"net/http"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

// adminFlags returns the flags that say which server an operator's command is about,
// after the given ones.
func adminFlags(more ...cli.Flag) []cli.Flag {
	return append(append(append(more, dirFlag(), cmdline.String("server", "", "call the server at this `URL` instead of the one in --dir")), tokenFlags()...),
		cmdline.String("http-ca", "", "trust the TLS certificates in `FILE`"),
		cmdline.Bool("json", "print results as JSON"),
	)
}

// withAdmin makes the action of a command that uses the API.
func withAdmin(action func(*cli.Context, *admin.Client) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		secret, err := token(c)
		if err != nil {
			return err
		}
		place, err := cmdline.Choose(c, "server", "dir", "--server and --dir both name a store")
		if err != nil {
			return err
		}
		var client *admin.Client
		if place == "server" {
			client, err = admin.Connect(c.String("server"), secret, c.String("http-ca"))
		} else {
			client, err = admin.Open(c.Context, c.String("dir"), c.App.Version)
		}
		if err != nil {
			return suggestRepair(c, err)
		}
		err = errors.Join(action(c, client), client.Close())
		if failure, ok := errors.AsType[*admin.Error](err); ok && failure.Code == http.StatusBadRequest {
			return cmdline.Exit(cmdline.ExitUsage, err)
		} else if ok && failure.Code == http.StatusNotFound {
			return cmdline.Exit(cmdline.ExitUnknown, err)
		}
		return err
	}
}
