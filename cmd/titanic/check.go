package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

func dirFlag() cli.Flag { return cmdline.String("dir", ".titanic", "the data folder, `DIR`") }

func reportFlags() []cli.Flag {
	return []cli.Flag{dirFlag(), cmdline.Bool("json", "print the report as JSON")}
}

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:  "check",
		Usage: "verify a stopped server's data",
		Description: `Reads every record and the whole index, changes nothing, and exits 1 on damage.

Example:
  titanic check --dir /var/lib/titanic`,
		Flags: reportFlags(),
		Action: func(c *cli.Context) error {
			report, err := examine(c, store.Check)
			if err == nil && len(report.Damage) > 0 {
				return suggestRepair(c, store.ErrDamaged)
			}
			return err
		},
	}
}

func repairCommand() *cli.Command {
	return &cli.Command{
		Name:  "repair",
		Usage: "save every intact record of a damaged store",
		Description: `Keeps the damaged log as ring.log.damaged-N, writes a sound one, and lists what was lost.

Example:
  titanic repair --dir /var/lib/titanic`,
		Flags: reportFlags(),
		Action: func(c *cli.Context) error {
			report, err := examine(c, func(dir string) (store.Report, error) { return store.Repair(dir, slog.Default()) })
			if err == nil && len(report.Damage) > 0 {
				slog.Info("the store is repaired")
			}
			return err
		},
	}
}

func examine(c *cli.Context, how func(dir string) (store.Report, error)) (store.Report, error) {
	if err := noArguments(c); err != nil {
		return store.Report{}, err
	}
	report, err := how(c.String("dir"))
	if err != nil {
		return report, err
	}
	if c.Bool("json") {
		return report, printJSON(jsonReport(report))
	}
	_, err = os.Stdout.WriteString(textReport(report))
	return report, err
}

func textReport(r store.Report) string {
	lines := append([]string{fmt.Sprintf("%d intact records", r.Records)}, r.Damage...)
	if len(r.Damage) == 0 {
		lines = append(lines, "no damage")
	}
	for _, loss := range r.Lost {
		verdict := "lost"
		if !loss.Certain {
			verdict = "probably lost, going by the damaged bytes"
		}
		lines = append(lines, fmt.Sprintf("%s: job %s of service %q", verdict, tsp.ID(loss.ID), loss.Service))
	}
	if r.Unidentified > 0 {
		lines = append(lines, fmt.Sprintf("lost: whatever submits, replies or closes were in %d damaged stretches that no index covers", r.Unidentified))
	}
	if r.Copy != "" {
		lines = append(lines, "the damaged log is kept as "+r.Copy)
	}
	return strings.Join(lines, "\n") + "\n"
}

type lossJSON struct {
	ID      tsp.ID `json:"id"`
	Service string `json:"service"`
	Certain bool   `json:"certain"`
}

type reportJSON struct {
	Records      int        `json:"records"`
	Damage       []string   `json:"damage"`
	Lost         []lossJSON `json:"lost"`
	Unidentified int        `json:"unidentified"`
	Copy         string     `json:"copy,omitzero"`
}

func jsonReport(r store.Report) reportJSON {
	out := reportJSON{r.Records, append([]string{}, r.Damage...), []lossJSON{}, r.Unidentified, r.Copy}
	for _, loss := range r.Lost {
		out.Lost = append(out.Lost, lossJSON{tsp.ID(loss.ID), loss.Service, loss.Certain})
	}
	return out
}

func suggestRepair(c *cli.Context, err error) error { return suggestRepairOf(c.String("dir"), err) }

func suggestRepairOf(dir string, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("%w; to save what is intact, run: titanic repair --dir %s", err, shellWord(dir))
	}
	return err
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

// shellWord quotes text for a command that the user may paste.
func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
