package main

import (
	"cmp"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

func bindFlag() cli.Flag {
	return cmdline.Strings("bind", mdp.DefaultEndpoint, "listen on `ENDPOINT`; can be repeated")
}

func heartbeatFlag() cli.Flag {
	return cmdline.Duration("heartbeat", mdp.DefaultHeartbeat, "", "send heartbeats every `DURATION`")
}

func brokerCommand() *cli.Command {
	var maxJoined cmdline.Size
	return &cli.Command{
		Name:  "broker",
		Usage: "run a Majordomo broker by itself",
		Description: `The broker stores nothing. Put Titanic beside it with: titanic serve --broker ENDPOINT

Examples:
  titanic broker
  titanic broker --bind 127.0.0.1:6000 --bind ipc:///tmp/broker.sock
  titanic broker --bind 127.0.0.1:6000 --primary --state-bind 127.0.0.1:6001 --state-peer 127.0.0.1:7001
  titanic broker --bind 127.0.0.1:7000 --backup  --state-bind 127.0.0.1:7001 --state-peer 127.0.0.1:6001`,
		Flags: append([]cli.Flag{
			bindFlag(),
			cmdline.Transport(),
			cmdline.NoMultiplex(),
			heartbeatFlag(),
			cmdline.Duration("expiry", 30*time.Second, "", "drop a request whose service has had no worker for `DURATION`"),
			cmdline.Value("max-message", &maxJoined, "16MiB", "the `SIZE` up to which partial replies are joined for an MDP/0.1 client"),
			cmdline.Bool("primary", "be the broker of a pair that serves when both start"),
			cmdline.Bool("backup", "be the broker of a pair that takes over"),
			cmdline.String("state-bind", "", "publish this broker's state in the pair on `ENDPOINT`"),
			cmdline.String("state-peer", "", "hear the other broker's state from `ENDPOINT`"),
			cmdline.CurveKey(),
			curveClientsFlag(),
		}, listenFlags("metrics and health checks")...),
		Action: cmdline.LongRunning(func(c *cli.Context) error { return runBroker(c, int(maxJoined)) }),
	}
}

// pairOf reads the flags for a broker of a pair. It returns nil if none is given.
func pairOf(c *cli.Context) (*broker.Pair, error) {
	pair := &broker.Pair{Role: broker.Primary, Bind: c.String("state-bind"), Peer: c.String("state-peer")}
	switch primary, backup := c.Bool("primary"), c.Bool("backup"); {
	case !primary && !backup && pair.Bind == "" && pair.Peer == "":
		return nil, nil
	case primary == backup || pair.Bind == "" || pair.Peer == "":
		return nil, cmdline.Usage("a broker of a pair needs either --primary or --backup, and both --state-bind and --state-peer")
	case backup:
		pair.Role = broker.Backup
	}
	return pair, cmp.Or(cmdline.NeedLibzmq("a pair of brokers (--primary or --backup)"),
		cmdline.CheckEndpoints([]string{pair.Bind}, transport.ParseBind), cmdline.CheckEndpoints([]string{pair.Peer}, transport.ParseConnect))
}

func runBroker(c *cli.Context, maxJoined int) error {
	pair, err := pairOf(c)
	if err := cmp.Or(err, noArguments(c), cmdline.CheckEndpoints(c.StringSlice("bind"), transport.ParseBind)); err != nil {
		return err
	}
	keys, err := curveServer(c)
	if err != nil {
		return err
	}
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	reloadOnSIGHUP(ctx, keys)
	b, err := broker.Listen(broker.Config{
		Bind: c.StringSlice("bind"), Heartbeat: c.Duration("heartbeat"), Expiry: c.Duration("expiry"),
		MaxJoined: maxJoined, Pair: pair, Curve: keys, Transport: mdp.Transport(c.String("transport")), NoMultiplex: c.Bool("no-multiplex"),
	})
	if err != nil {
		return err
	}
	web, err := listenHTTP(c, admin.ForBroker(c.App.Version, b))
	if err != nil {
		stop()
		return errors.Join(err, b.Run(ctx)) // With ctx ended, Run only releases the broker.
	}
	defer web.Close()
	slog.Info("broker is ready", "endpoints", strings.Join(b.Endpoints(), ","), "curve", keys != nil)
	notifySystemd(daemon.SdNotifyReady)
	announceStop(ctx)
	return b.Run(ctx)
}
