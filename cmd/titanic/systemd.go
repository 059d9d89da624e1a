package main

import (
	"context"
	"log/slog"

	"github.com/coreos/go-systemd/v22/daemon"
)

// notifySystemd does nothing unless systemd started this process.
func notifySystemd(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		slog.Warn("systemd could not be notified", "error", err)
	}
}

// announceStop tells systemd that this process is stopping, once ctx ends.
func announceStop(ctx context.Context) {
	context.AfterFunc(ctx, func() { notifySystemd(daemon.SdNotifyStopping) })
}
