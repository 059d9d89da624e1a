package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/curve"
)

func curveClientsFlag() cli.Flag {
	return cmdline.String("curve-clients", "", "admit the public certificates in `DIR`, which SIGHUP reads again")
}

// curveServer loads the keys with which a broker listens. It returns nil if the flags
// ask for no CURVE.
func curveServer(c *cli.Context) (*curve.Server, error) {
	own, clients := c.String("curve-key"), c.String("curve-clients")
	if own == "" && clients == "" {
		return nil, nil
	}
	if err := cmdline.NeedLibzmq("CURVE (--curve-key)"); err != nil {
		return nil, err
	}
	if own == "" || clients == "" {
		return nil, cmdline.Usage("to listen with CURVE, give both --curve-key, the secret certificate, and --curve-clients, a folder of the public ones to admit")
	}
	keys, err := curve.LoadServer(own, clients)
	if err == nil && keys.Len() == 0 {
		slog.Warn("no key is admitted yet: put NAME.key files in the folder, and send SIGHUP", "folder", clients)
	}
	return keys, err
}

// reloadOnSIGHUP reads the admitted certificates again on each SIGHUP. If keys is nil,
// it still catches the signal, which would otherwise end the process.
func reloadOnSIGHUP(ctx context.Context, keys *curve.Server) {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangUps:
			}
			if keys == nil {
				slog.Info("nothing to reload: there is no --curve-clients")
			} else if n, err := keys.Reload(); err != nil {
				slog.Error("some certificates could not be reloaded", "admitted", n, "error", err)
			} else {
				slog.Info("certificates reloaded", "admitted", n)
			}
		}
	}()
}
