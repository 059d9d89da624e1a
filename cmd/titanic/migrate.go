package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/natsstore"
	"github.com/titanicmq/titanic/tsp"
)

func migrateCommand() *cli.Command {
	var maxSize cmdline.Size
	return &cli.Command{
		Name:  "migrate",
		Usage: "move all jobs and schedules from a stopped store into NATS, or back",
		Description: `A STORE is a data folder or nats://HOST:PORT,...[/NAME]. Every job keeps its UUID, and
leaves the source once the target has it. After an interruption, run the same command again.
A cluster has no groups, so a job that has one stays in the source unless it is done.

Examples:
  titanic migrate --from /var/lib/titanic --to nats://10.0.0.1,10.0.0.2,10.0.0.3
  titanic migrate --from nats://10.0.0.1,10.0.0.2,10.0.0.3 --to /var/lib/titanic`,
		Flags: slices.Concat([]cli.Flag{
			cmdline.String("from", "", "the `STORE` to empty; no server may be using it"),
			cmdline.String("to", "", "the `STORE` to fill, which is created if need be"),
			maxSizeFlag(&maxSize),
		}, natsFlags(), []cli.Flag{cmdline.Bool("json", "print the result as JSON")}),
		Action: func(c *cli.Context) error { return migrate(c, maxSize) },
	}
}

func migrate(c *cli.Context, maxSize cmdline.Size) (err error) {
	if err := noArguments(c); err != nil {
		return err
	}
	openSource, err := storeOpener(c, "from", 0)
	if err != nil {
		return err
	}
	openTarget, err := storeOpener(c, "to", maxSize)
	if err != nil {
		return err
	}
	if !isNATS(c.String("to")) && (c.IsSet("replicas") || c.IsSet("streams")) {
		return cmdline.Usage("--replicas and --streams are for a target in NATS")
	}
	if !isNATS(c.String("from")) && !isNATS(c.String("to")) {
		if err := cmp.Or(refuseNATSFlags(c), differentFolders(c.String("from"), c.String("to"))); err != nil {
			return err
		}
	}
	from, err := openSource()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	if err := refuseIfInUse(c.Context, from, "the source is in use"); err != nil {
		return err
	}
	if err := refuseSchedulesWithGroups(c, from); err != nil {
		return err
	}
	to, err := openTarget()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, to.Close()) }()
	unsettled, err := from.Unsettled(store.Ref{}, 1)
	if len(unsettled) > 0 {
		err = refuseIfInUse(c.Context, to, "some jobs wait for others, and the target is in use")
	}
	if err != nil {
		return err
	}

	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	var shown time.Time
	m, err := store.Migrate(ctx, from, to, func(m store.Migration) {
		if time.Since(shown) >= time.Second || m.Seen == m.Total {
			shown = time.Now()
			slog.Info("migrating", "done", m.Seen, "of", m.Total, "percent", 100*m.Seen/m.Total)
		}
	})
	switch {
	case errors.Is(err, store.ErrFull):
		err = fmt.Errorf("%w; raise --max-size", err)
	case errors.Is(err, store.ErrDamaged) && !isNATS(c.String("from")):
		err = suggestRepairOf(c.String("from"), err)
	}
	switch {
	case err == nil:
		return printMigration(c, m, from)
	case m.Total == 0:
		return err
	}
	return fmt.Errorf("stopped after %d of %d, with nothing lost; run the command again to go on: %w", m.Moved, m.Total, err)
}

func differentFolders(a, b string) error {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	if errA == nil && errB == nil && os.SameFile(x, y) {
		return cmdline.Usage("the source and the target are the same store")
	}
	return nil
}

// storeOpener checks the flags for the source or the target of a migration, and returns
// a function that opens that store.
func storeOpener(c *cli.Context, flag string, maxSize cmdline.Size) (open func() (store.WorkflowStore, error), err error) {
	where, isSource := c.String(flag), flag == "from"
	switch {
	case where == "":
		return nil, cmdline.Usage("migrate needs --from and --to")
	case isNATS(where):
		cfg, _, err := natsConfig(c, flag)
		cfg.MaxSize = int64(maxSize)
		if isSource {
			cfg.MustExist, cfg.Replicas, cfg.Streams = true, 0, 0
		}
		return func() (store.WorkflowStore, error) { return natsstore.Open(c.Context, cfg) }, err
	case strings.ContainsAny(where, ":,@") && !strings.HasPrefix(where, "/") && !strings.HasPrefix(where, "./"): // a scheme may be missing
		return nil, cmdline.Usage("--%s must be a data folder or nats://HOST:PORT,...; write a folder that looks like an address as ./NAME", flag)
	case isSource && !store.Exists(where):
		return nil, fmt.Errorf("there is no store in %s", where)
	}
	cfg, err := ringConfig(0, maxSize)
	return func() (store.WorkflowStore, error) {
		jobs, err := store.Open(where, cfg)
		return jobs, suggestRepairOf(where, err)
	}, err
}

// refuseSchedulesWithGroups fails if the target is a cluster, which would refuse every job of some schedule.
func refuseSchedulesWithGroups(c *cli.Context, source store.WorkflowStore) error {
	if !isNATS(c.String("to")) {
		return nil
	}
	schedules, err := source.Schedules("", math.MaxInt32)
	for i := range schedules {
		var d tsp.Definition
		if d.UnmarshalJSON([]byte(schedules[i].Definition)) == nil && d.Options.Group != "" {
			return fmt.Errorf("the jobs of schedule %q have a group, which a cluster refuses: set it without one, or remove it", schedules[i].Name)
		}
	}
	return err
}

// refuseIfInUse fails if a store in NATS has other nodes.
func refuseIfInUse(ctx context.Context, jobs store.Store, problem string) error {
	cluster, ok := jobs.(*natsstore.Store)
	if !ok {
		return nil // opening a ring has locked its folder already
	}
	others, err := cluster.OtherNodes(ctx)
	if len(others) > 0 {
		return fmt.Errorf("%s by %q: stop its nodes first", problem, others)
	}
	return err
}
