package natsstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store"
)

// startTime is how long Open waits for servers that are starting too, or electing a leader.
const startTime = 30 * time.Second

// persist repeats a step of the start for as long as it fails with store.ErrUnavailable.
func (s *Store) persist(ctx context.Context, step func() error) error {
	deadline := time.Now().Add(startTime)
	for tries := 1; ; tries++ {
		err := step()
		if !errors.Is(err, store.ErrUnavailable) || time.Now().After(deadline) {
			return err
		}
		if tries == 3 {
			s.cfg.Logger.Warn("waiting for NATS", "error", err)
		}
		if !backoff.Sleep(ctx, backoff.Policy{First: 50 * time.Millisecond, Cap: time.Second}.Delay(tries)) {
			return errors.Join(ctx.Err(), err)
		}
	}
}

func unavailable(cause error) error { return fmt.Errorf("%w: %w", store.ErrUnavailable, cause) }

func (s *Store) connect() (err error) {
	log, timeout := s.cfg.Logger, s.cfg.Timeout
	s.conn, err = nats.Connect(strings.Join(s.cfg.Servers, ","), slices.Concat(s.cfg.Options, []nats.Option{
		nats.Name("titanic " + s.node),
		nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond), nats.IgnoreAuthErrorAbort(),
		// A write that was given up must not be sent after all, at a reconnect.
		nats.ReconnectBufSize(-1),
		// These leave a frozen server before this node's leases lapse.
		nats.Timeout(timeout / 2), nats.PingInterval(timeout / 4), nats.MaxPingsOutstanding(4),
		nats.FlusherTimeout(timeout), nats.ReconnectOnFlusherError(),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("lost the connection to NATS", "error", err) }),
		nats.ReconnectHandler(func(c *nats.Conn) { log.Info("connected to NATS again", "server", c.ConnectedServerName()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS reports an error", "error", err) }),
		nats.ClosedHandler(func(c *nats.Conn) {
			s.stop(errors.Join(errors.New("NATS closed the connection for good"), c.LastError()))
		}),
	})...)
	network, isNetwork := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, nats.ErrNoServers) || isNetwork && network.Timeout():
		return unavailable(err)
	case err != nil:
		return err
	}
	return checkServer(s.conn.ConnectedServerVersion(), s.conn.MaxPayload(), s.cfg.MaxBody)
}

func checkServer(version string, maxPayload int64, maxBody int) error {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil || major*1000+minor < 2015 {
		return fmt.Errorf("nats-server %.32q is too old: upgrade it to 2.15 or later", version)
	}
	if need := int64(maxBody + headerRoom + framingRoom); maxPayload < need {
		return fmt.Errorf("bodies of %d bytes do not fit in the max_payload of %d: set max_payload: %dMB on every NATS server, or lower --max-message",
			maxBody, maxPayload, (need+1<<20-1)>>20)
	}
	return nil
}
