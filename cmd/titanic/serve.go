package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/admin"
	"github.com/titanicmq/titanic/internal/cmdline"
	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/server"
)

type sizes struct{ size, maxSize, maxMessage cmdline.Size }

func serveCommand() *cli.Command {
	var s sizes
	return &cli.Command{
		Name:  "serve",
		Usage: "store jobs and take them to workers",
		Description: `Without --broker, a Majordomo broker is embedded. SIGTERM drains and exits.

Examples:
  titanic serve
  titanic serve --dir /var/lib/titanic --size 1GiB --http 127.0.0.1:8555
  titanic serve --bind 0.0.0.0:5555 --curve-key server.key_secret --curve-clients clients
  titanic serve --broker 127.0.0.1:6000`,
		Flags: append([]cli.Flag{
			dirFlag(),
			bindFlag(),
			cmdline.Strings("broker", "", "run beside the broker at `ENDPOINT`; can be repeated"),
			cmdline.MDP(),
			cmdline.Value("size", &s.size, "64MiB", "the log's `SIZE` at the start, and after a backlog"),
			cmdline.Value("max-size", &s.maxSize, "16GiB", "the `SIZE` to which the log may grow"),
			cmdline.Value("max-message", &s.maxMessage, "16MiB", "the `SIZE` of the largest request or reply"),
			cmdline.String("sync", "always", "sync before every acknowledgement, or only every `DURATION`"),
			cmdline.String("store", "ring", "`KIND`: ring, or memory to keep nothing on disk"),
			heartbeatFlag(),
			cmdline.Duration("attempt-timeout", 0, "10m, or 30s with --broker", "end a first attempt after `DURATION`; it doubles each time"),
			cmdline.Count("max-attempts", 0, 0, "for ever", "fail a job after `N` attempts"),
			cmdline.Duration("key-window", store.DefaultKeyWindow, "24h", "remember a closed job's key for `DURATION`"),
			cmdline.CurveKey(),
			curveClientsFlag(),
			cmdline.CurveServer(),
		}, listenFlags("the dashboard, the API, metrics and health checks")...),
		Action: func(c *cli.Context) error { return serve(c, s) },
	}
}

func serve(c *cli.Context, s sizes) error {
	cfg, err := serverConfig(c, s)
	if err != nil {
		return err
	}
	reloadOnHangUp(c.Context, cfg.Curve)
	operator := admin.New(c.App.Version)
	web, err := listenHTTP(c, operator)
	if err != nil {
		return err
	}
	defer web.Close()
	jobs, where, err := openStore(c, s, operator.ObserveSync)
	if err != nil {
		return suggestRepair(c, err)
	}
	// Until here a signal simply kills, since recovery can be long and is safe to cut short.
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	cfg.Store = jobs
	titanic, err := server.New(cfg)
	if err == nil {
		operator.Attach(jobs, titanic)
		context.AfterFunc(ctx, operator.Stopping)
		closeSocket := listenSocket(c, operator)
		slog.Info("titanic is ready", "endpoints", strings.Join(titanic.Endpoints(), ","), "embedded_broker", len(cfg.Brokers) == 0, "store", where)
		announce(ctx)
		err = titanic.Run(ctx)
		closeSocket() // while the folder is still ours
	}
	return suggestRepair(c, errors.Join(err, jobs.Close()))
}

// listenSocket only warns of failure: jobs matter more, and a full disk is when closes must work.
func listenSocket(c *cli.Context, h http.Handler) (stop func()) {
	dir, unlock := c.String("dir"), func() error { return nil }
	var err error
	if c.String("store") == "memory" { // which has no folder unless given one
		if !c.IsSet("dir") {
			return func() {}
		}
		var folder *disk.Dir
		if err = disk.MakeDir(dir); err == nil {
			folder, err = disk.Lock(dir)
		}
		if err == nil {
			unlock = folder.Close
		}
	}
	var socket *admin.Listener
	if err == nil {
		socket, err = admin.ListenSocket(dir, h)
	}
	if err != nil {
		slog.Warn("status, jobs and backup cannot reach this server through its folder", "error", err)
	}
	return func() {
		socket.Close()
		_ = unlock() // the process is about to end
	}
}

func serverConfig(c *cli.Context, s sizes) (server.Config, error) {
	cfg := server.Config{
		Bind: c.StringSlice("bind"), Heartbeat: c.Duration("heartbeat"), MaxMessage: int(s.maxMessage),
		AttemptTimeout: c.Duration("attempt-timeout"), MaxAttempts: c.Int("max-attempts"),
	}
	brokers := c.StringSlice("broker")
	cfg.Brokers, cfg.Version = brokers, mdp.Version(c.String("mdp"))
	switch {
	case len(brokers) > 0 && len(cfg.Bind) > 0:
		return cfg, cmdline.Usage("--bind embeds a broker and --broker uses another: give only one of them")
	case s.maxMessage > server.MaxMaxMessage:
		return cfg, cmdline.Usage("--max-message can be at most 256MiB")
	}
	err := cmp.Or(noArguments(c), cmdline.CheckEndpoints(cfg.Bind, zsock.ParseBind), cmdline.CheckEndpoints(brokers, zsock.ParseConnect))
	switch {
	case err != nil:
	case len(brokers) > 0 && c.String("curve-clients") != "" || len(brokers) == 0 && c.String("curve-server") != "":
		err = cmdline.Usage("--curve-clients goes with the embedded broker, and --curve-server with --broker")
	case len(brokers) > 0:
		cfg.BrokerCurve, err = cmdline.CurveClient(c)
	default:
		cfg.Curve, err = curveServer(c)
	}
	return cfg, err
}

func openStore(c *cli.Context, s sizes, onSync func(time.Duration)) (jobs *store.Ring, where string, err error) {
	cfg := store.Config{Size: int64(s.size), MaxSize: int64(s.maxSize), KeyWindow: c.Duration("key-window"), OnSync: onSync}
	if cmp.Or(cfg.Size, cfg.MaxSize, ringlog.MinSize) < ringlog.MinSize || cfg.MaxSize != 0 && cfg.MaxSize < cfg.Size {
		return nil, "", cmdline.Usage("--size must be at least 128KiB, and --max-size no less than --size")
	}
	if sync := c.String("sync"); sync != "always" {
		if cfg.SyncInterval, err = time.ParseDuration(sync); err != nil || cfg.SyncInterval <= 0 {
			return nil, "", cmdline.Usage(`--sync must be "always" or a duration such as 50ms, not %q`, sync)
		}
	}
	switch kind := c.String("store"); kind {
	case "ring":
		jobs, err = store.Open(c.String("dir"), cfg)
		return jobs, c.String("dir"), err
	case "memory":
		slog.Warn("jobs are kept in memory only: all are lost when this process ends")
		jobs, err = store.OpenMemory(cfg)
		return jobs, kind, err
	default:
		return nil, "", cmdline.Usage(`--store must be "ring" or "memory", not %q`, kind)
	}
}

func suggestRepair(c *cli.Context, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("%w; to save what is intact, run: titanic repair --dir %s", err, shellWord(c.String("dir")))
	}
	return err
}
