package main

import (
	"cmp"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/admin"
	"github.com/titanicmq/titanic/internal/cmdline"
	"github.com/titanicmq/titanic/internal/zsock"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

func bindFlag() cli.Flag {
	return cmdline.Strings("bind", mdp.DefaultEndpoint, "listen on `ENDPOINT`; can be repeated")
}

func heartbeatFlag() cli.Flag {
	return cmdline.Duration("heartbeat", mdp.DefaultHeartbeat, "", "send heartbeats every `DURATION`")
}

func checkEndpoints(endpoints []string, parse func(string) (zsock.Endpoint, error)) error {
	for _, endpoint := range endpoints {
		if _, err := parse(endpoint); err != nil {
			return cmdline.Exit(cmdline.ExitUsage, err)
		}
	}
	return nil
}

func brokerCommand() *cli.Command {
	return &cli.Command{
		Name:  "broker",
		Usage: "run a Majordomo broker by itself",
		Description: `The broker stores nothing. Put Titanic beside it with: titanic serve --broker ENDPOINT

Examples:
  titanic broker
  titanic broker --bind 127.0.0.1:6000 --bind ipc:///tmp/broker.sock`,
		Flags: append([]cli.Flag{
			bindFlag(),
			heartbeatFlag(),
			cmdline.Duration("expiry", 30*time.Second, "", "drop a request whose service has had no worker for `DURATION`"),
			cmdline.CurveKey(),
			curveClientsFlag(),
		}, listenFlags("metrics and health checks")...),
		Action: runBroker,
	}
}

func runBroker(c *cli.Context) error {
	if err := cmp.Or(noArguments(c), checkEndpoints(c.StringSlice("bind"), zsock.ParseBind)); err != nil {
		return err
	}
	keys, err := curveServer(c)
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	reloadOnHangUp(ctx, keys)
	b, err := broker.Listen(broker.Config{Bind: c.StringSlice("bind"), Heartbeat: c.Duration("heartbeat"), Expiry: c.Duration("expiry"), Curve: keys})
	if err != nil {
		return err
	}
	web, err := listenHTTP(c, admin.ForBroker(c.App.Version, b))
	if err != nil {
		stop()
		return errors.Join(err, b.Run(ctx)) // which only releases it now
	}
	defer web.Close()
	slog.Info("broker is ready", "endpoints", strings.Join(b.Endpoints(), ","), "curve", keys != nil)
	announce(ctx)
	return b.Run(ctx)
}
