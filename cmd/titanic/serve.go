package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/internal/transport"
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
			cmdline.Transport(),
			cmdline.NoMultiplex(),
			cmdline.Value("size", &s.size, "64MiB", "the log's `SIZE` at the start, and after a backlog"),
			maxSizeFlag(&s.maxSize),
			cmdline.Value("max-message", &s.maxMessage, "16MiB", "the `SIZE` of the largest request or reply"),
			cmdline.String("sync", "always", "sync before every acknowledgement, or only every `DURATION`"),
			cmdline.String("store", "ring", "`KIND`: ring, memory to keep nothing on disk, or nats://HOST:PORT,... to share a cluster"),
			heartbeatFlag(),
			cmdline.Duration("attempt-timeout", 0, "10m, or 30s with --broker", "end a first attempt after `DURATION`; it doubles each time"),
			cmdline.Count("max-attempts", 0, 0, "for ever", "fail a job after `N` attempts"),
		}, defaultFlags(), []cli.Flag{
			cmdline.Duration("key-window", store.DefaultKeyWindow, "24h", "remember a closed job's key for `DURATION`"),
			cmdline.CurveKey(),
			curveClientsFlag(),
			cmdline.CurveServer(),
		}, natsFlags(), listenFlags("the dashboard, the API, metrics and health checks")),
		Action: cmdline.LongRunning(func(c *cli.Context) error { return serve(c, s) }),
	}
}

func serve(c *cli.Context, s sizes) error {
	cfg, err := serverConfig(c, s)
	if err != nil {
		return err
	}
	adminHandler := admin.New(c.App.Version)
	plan, err := planStore(c, s, adminHandler.ObserveSync)
	if err != nil {
		return err
	}
	logDefaults(c)
	reloadOnSIGHUP(c.Context, cfg.Curve)
	web, err := listenHTTP(c, adminHandler)
	if err != nil {
		return err
	}
	defer web.Close()
	if plan.mayBeNew && len(cfg.Brokers) == 0 {
		if err := checkBinding(cfg.Bind); err != nil {
			return err
		}
	}
	jobs, err := plan.open()
	if err != nil {
		return suggestRepair(c, err)
	}
	// Up to here a signal kills the process at once, since recovery can be long and is safe to interrupt.
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	cfg.Store = jobs
	titanic, err := server.New(cfg)
	if err == nil {
		adminHandler.Attach(jobs, titanic)
		context.AfterFunc(ctx, adminHandler.Stopping)
		closeSocket := listenSocket(c, adminHandler)
		announceStop(ctx)
		running, ended := context.WithCancel(ctx)
		var announcing sync.WaitGroup
		announcing.Go(func() {
			if awaitReachable(running, titanic) {
				slog.Info("titanic is ready", "endpoints", strings.Join(titanic.Endpoints(), ","), "embedded_broker", len(cfg.Brokers) == 0, "store", plan.where)
				notifySystemd(daemon.SdNotifyReady)
			}
		})
		err = titanic.Run(ctx)
		ended()
		announcing.Wait()
		closeSocket() // before closing the store unlocks the folder
	}
	return suggestRepair(c, errors.Join(err, jobs.Close()))
}

func maxSizeFlag(size *cmdline.Size) cli.Flag {
	return cmdline.Value("max-size", size, "16GiB", "the `SIZE` to which the log, or the jobs in NATS, may grow")
}

// listenSocket serves the admin API on the socket in the data folder. A failure is only
// a warning: it may be due to a full disk, and then the server must still run so that
// clients can close jobs.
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
		Version: mdp.Version(c.String("mdp")), Heartbeat: c.Duration("heartbeat"), MaxMessage: int(s.maxMessage),
		AttemptTimeout: c.Duration("attempt-timeout"), MaxAttempts: c.Int("max-attempts"), Transport: mdp.Transport(c.String("transport")), NoMultiplex: c.Bool("no-multiplex"),
	}
	chosen, err := cmdline.Choose(c, "bind", "broker", "--bind embeds a broker and --broker uses another")
	if err := cmp.Or(err, noArguments(c), readDefaults(c, &cfg)); err != nil {
		return cfg, err
	}
	if s.maxMessage > server.MaxMaxMessage {
		return cfg, cmdline.Usage("--max-message can be at most 256MiB")
	}
	if chosen == "broker" {
		return withOutsideBroker(c, cfg)
	}
	cfg.Bind = c.StringSlice("bind")
	if err := cmp.Or(cmdline.CheckEndpoints(cfg.Bind, transport.ParseBind), refuseCurveFlag(c, "curve-server", "broker")); err != nil {
		return cfg, err
	}
	cfg.Curve, err = curveServer(c)
	return cfg, err
}

func withOutsideBroker(c *cli.Context, cfg server.Config) (_ server.Config, err error) {
	cfg.Brokers = c.StringSlice("broker")
	if err := cmp.Or(cmdline.CheckEndpoints(cfg.Brokers, transport.ParseConnect), refuseCurveFlag(c, "curve-clients", "bind")); err != nil {
		return cfg, err
	}
	if cmdline.FromEnvironment(c, "broker") {
		slog.Info(cmdline.Variable("broker")+" is set, so this server embeds no broker and runs beside that one; to embed one, unset it or give --bind",
			"broker", strings.Join(cfg.Brokers, ","))
	}
	cfg.BrokerCurve, err = cmdline.CurveClient(c)
	return cfg, err
}

// refuseCurveFlag returns an error if a CURVE flag is set that belongs to the other
// kind of broker, embedded or outside, which goesWith names. It makes an exception when
// the flag and goesWith both come from the environment and --curve-key is set, since
// the command line has then overridden an environment that was made for the other kind.
func refuseCurveFlag(c *cli.Context, flag, goesWith string) error {
	if !c.IsSet(flag) || cmdline.FromEnvironment(c, flag) && cmdline.FromEnvironment(c, goesWith) && c.IsSet("curve-key") {
		return nil
	}
	return cmdline.Usage("--curve-clients goes with the embedded broker, and --curve-server with --broker")
}
