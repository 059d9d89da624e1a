package main

import (
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/internal/timetext"
)

func cronFlags() []cli.Flag {
	return []cli.Flag{
		cmdline.String("cron", "", "tick at `EXPR`: five fields in quotes, a name such as @daily, or '@every DURATION'"),
		cmdline.String("zone", "UTC", "read --cron in the time `ZONE`, such as Europe/Paris"),
	}
}

// cronOf reads cronFlags.
func cronOf(c *cli.Context) (cron.Expression, error) {
	text := c.String("cron")
	if text == "" {
		return cron.Expression{}, cmdline.Usage("schedule %s needs --cron, such as --cron '30 2 * * *'", c.Command.Name)
	}
	ticks, err := cron.Parse(text, c.String("zone"))
	if wasSplit := text == "@every" || text[0] != '@' && !strings.ContainsAny(text, " \t"); err != nil && wasSplit {
		return ticks, cmdline.Usage("%w; put the whole expression in quotes", err)
	}
	return ticks, asUsage(err)
}

func previewCommand() *cli.Command {
	return &cli.Command{
		Name:  "preview",
		Usage: "print the next ticks of an expression, with no server",
		Description: `Examples:
  ticlient schedule preview --cron '0 9 * * mon-fri'
  ticlient schedule preview --cron '30 2 * * *' --zone America/New_York --from 2027-03-13T00:00:00Z --count 3`,
		Flags: cmdline.Explicit(append(cronFlags(),
			cmdline.String("from", "", "print the ticks after `TIME`, such as 2030-01-02T15:04:05Z (default: now)"),
			cmdline.Count("count", 5, 1, "", "print `N` ticks"),
		)...),
		Action: preview,
	}
}

func preview(c *cli.Context) error {
	ticks, err := cronOf(c)
	if err != nil {
		return err
	}
	if c.NArg() > 0 {
		return cmdline.Usage("schedule preview takes no arguments")
	}
	tick := time.Now().Truncate(time.Second)
	if c.IsSet("from") {
		if tick, err = timetext.ParseTime(c.String("from")); err != nil {
			return cmdline.Usage("--from must be a time with its zone, such as 2030-01-02T15:04:05Z")
		}
	}
	out := newOutput(c)
	for range c.Int("count") {
		if tick = ticks.Next(tick); tick.IsZero() { // past the year 9999
			break
		}
		if text := tick.Format(time.RFC3339Nano); out.json {
			printJSON(out, map[string]string{"time": text})
		} else {
			_, _ = out.WriteString(text + "\n")
		}
	}
	return out.finish(nil)
}
