package main

import (
	"log/slog"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/tsp/server"
)

// defaultFlags returns the flags of serve that give jobs a default backoff and retain.
func defaultFlags() []cli.Flag {
	return []cli.Flag{
		defaultFlag("backoff", "about 100ms", "pause for `DURATION` after a job's first failed attempt; it doubles each time"),
		defaultFlag("max-backoff", "300 times the backoff", "pause for at most `DURATION` between attempts"),
		defaultFlag("retain", "never", "close a new job `DURATION` after its outcome, collected or not, unless it or its service has a retain"),
	}
}

// defaultFlag returns a duration flag that has a variable of its own. ticlient reads the usual
// one, and what a user exports for their own jobs must not apply to those of every client.
func defaultFlag(name, byDefault, usage string) cli.Flag {
	flag := cmdline.Duration(name, 0, byDefault, usage).(*cli.GenericFlag)
	flag.EnvVars = []string{serveVariable(name)}
	return flag
}

func serveVariable(flag string) string { return cmdline.Variable("serve-" + flag) }

// readDefaults copies the values of defaultFlags into cfg.
func readDefaults(c *cli.Context, cfg *server.Config) error {
	cfg.Backoff, cfg.MaxBackoff, cfg.Retain = c.Duration("backoff"), c.Duration("max-backoff"), c.Duration("retain")
	if cfg.MaxBackoff > 0 && cfg.Backoff > cfg.MaxBackoff {
		return cmdline.Usage("--backoff is %s, which is longer than the --max-backoff of %s", cfg.Backoff, cfg.MaxBackoff)
	}
	return nil
}

// logDefaults says if outcomes will be removed, and names each variable that may have been meant for the server.
func logDefaults(c *cli.Context) {
	for _, flag := range defaultFlags() {
		if name := flag.Names()[0]; !c.IsSet(name) && os.Getenv(cmdline.Variable(name)) != "" {
			slog.Info(cmdline.Variable(name) + " is for ticlient, and the server ignores it; for a default, set " + serveVariable(name) + " or give --" + name)
		}
	}
	if !c.IsSet("retain") {
		return
	}
	source := "--retain"
	if cmdline.FromEnvironment(c, "retain") {
		source = serveVariable("retain")
	}
	slog.Warn("a default retain is in force: a new job is closed this long after its outcome, even if no client has collected that, unless it or its service has a retain",
		"retain", c.Duration("retain").String(), "set_by", source)
}
