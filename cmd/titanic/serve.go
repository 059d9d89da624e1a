package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/admin"
	"github.com/titanicmq/titanic/internal/cmdline"
	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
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
  titanic serve --broker 127.0.0.1:6000
  titanic serve --store nats://10.0.0.1,10.0.0.2,10.0.0.3`,
		Flags: slices.Concat([]cli.Flag{
			dirFlag(),
			bindFlag(),
			cmdline.Strings("broker", "", "run beside the broker at `ENDPOINT`; can be repeated"),
			cmdline.MDP(),
			cmdline.Value("size", &s.size, "64MiB", "the log's `SIZE` at the start, and after a backlog"),
			maxSizeFlag(&s.maxSize),
			cmdline.Value("max-message", &s.maxMessage, "16MiB", "the `SIZE` of the largest request or reply"),
			cmdline.String("sync", "always", "sync before every acknowledgement, or only every `DURATION`"),
			cmdline.String("store", "ring", "`KIND`: ring, memory to keep nothing on disk, or nats://HOST:PORT,... to share a cluster"),
			heartbeatFlag(),
			cmdline.Duration("attempt-timeout", 0, "10m, or 30s with --broker", "end a first attempt after `DURATION`; it doubles each time"),
			cmdline.Count("max-attempts", 0, 0, "for ever", "fail a job after `N` attempts"),
			cmdline.Duration("key-window", store.DefaultKeyWindow, "24h", "remember a closed job's key for `DURATION`"),
			cmdline.CurveKey(),
			curveClientsFlag(),
			cmdline.CurveServer(),
		}, natsFlags(), listenFlags("the dashboard, the API, metrics and health checks")),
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

func maxSizeFlag(size *cmdline.Size) cli.Flag {
	return cmdline.Value("max-size", size, "16GiB", "the `SIZE` to which the log, or the jobs in NATS, may grow")
}

// listenSocket only warns of failure: jobs matter more, and a full disk is when closes must work.
func listenSocket(c *cli.Context, h http.Handler) (stop func()) {
	dir, unlock := c.String("dir"), func() error { return nil }
	var err error
	if kind := c.String("store"); kind != "ring" { // a ring has locked the folder already
		if kind == "memory" && !c.IsSet("dir") {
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
