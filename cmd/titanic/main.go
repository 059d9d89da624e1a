// Titanic is the durable job service for ZeroMQ. See docs/commands.md.
package main

import (
	"os"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

func main() {
	allocateBallast()
	app := &cli.App{
		Name:  "titanic",
		Usage: "the durable job service for ZeroMQ",
		Description: `Examples:
  titanic serve                            keep jobs in .titanic, listen on 127.0.0.1:5555
  titanic serve --broker 127.0.0.1:6000    run beside another Majordomo broker
  titanic status                           see what is stuck, and why
  titanic check --dir /var/lib/titanic     verify a stopped server's data`,
		Commands: []*cli.Command{
			serveCommand(), brokerCommand(), statusCommand(), workersCommand(), jobsCommand(),
			backupCommand(), restoreCommand(), migrateCommand(), checkCommand(), repairCommand(), keygenCommand(),
		},
	}
	os.Exit(int(cmdline.Run(app, func() []cli.Flag { return nil }, os.Args)))
}

func noArguments(c *cli.Context) error {
	if c.NArg() > 0 {
		return cmdline.Usage("%s takes no arguments, but got %q", c.Command.Name, c.Args().First())
	}
	return nil
}
