package natsstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/store/job"
)

// startTime is how long Open waits for servers that are starting too, or electing a leader.
const startTime = 30 * time.Second

// retryWhileUnavailable repeats a step of Open for as long as it fails with
// job.ErrUnavailable, up to startTime.
func (s *Store) retryWhileUnavailable(ctx context.Context, step func() error) error {
	deadline := time.Now().Add(startTime)
	for tries := 1; ; tries++ {
		err := step()
		if !errors.Is(err, job.ErrUnavailable) || time.Now().After(deadline) {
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

func unavailable(cause error) error { return fmt.Errorf("%w: %w", job.ErrUnavailable, cause) }

func (s *Store) connect() (err error) {
	log, timeout := s.cfg.Logger, s.cfg.Timeout
	s.conn, err = nats.Connect(strings.Join(s.cfg.Servers, ","), slices.Concat(s.cfg.Options, []nats.Option{
		nats.Name("titanic " + s.node),
		nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond), nats.IgnoreAuthErrorAbort(),
		// A write whose caller has stopped waiting must not be sent at a reconnect.
		nats.ReconnectBufSize(-1),
		nats.Timeout(timeout / 2), s.dialer.option,
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			s.dialer.lost()
			if !errors.Is(err, net.ErrClosed) {
				log.Warn("lost the connection to NATS", "error", err)
			}
		}),
		nats.ReconnectHandler(func(c *nats.Conn) {
			if err := checkServer(c.ConnectedServerVersion(), c.MaxPayload(), s.cfg.MaxBody); err != nil && c.IsConnected() {
				log.Error("this NATS server is not fit for all jobs", "server", c.ConnectedServerName(), "error", err)
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS reports an error", "error", err) }),
		nats.ClosedHandler(func(c *nats.Conn) {
			s.stop(errors.Join(errors.New("NATS closed the connection for good"), c.LastError()))
		}),
	})...)
	switch {
	case err != nil && isTemporary(err):
		return unavailable(err)
	case err != nil:
		return err
	}
	return checkServer(s.conn.ConnectedServerVersion(), s.conn.MaxPayload(), s.cfg.MaxBody)
}

// isTemporary reports whether a failure to connect can end by itself. Others need the
// operator, such as bad credentials, a bad certificate or a missing file.
func isTemporary(err error) bool {
	if _, malformed := errors.AsType[*net.AddrError](err); malformed {
		return false
	}
	// This includes an unknown host name, since a server's name often resolves only once it runs.
	if _, unreached := errors.AsType[dialError](err); unreached {
		return true
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Op == "read" || network.Op == "write" // crypto/tls reports its alerts with other operations
	}
	// While it connects, the client library passes on a server's refusal only as text.
	refusal := strings.ToLower(err.Error())
	for _, busy := range []string{nats.MAX_CONNECTIONS_ERR, nats.MAX_ACCOUNT_CONNECTIONS_ERR, nats.STALE_CONNECTION, "authentication timeout"} {
		if strings.Contains(refusal, busy) {
			return true
		}
	}
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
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

// fitAccount keeps the jobs well under the account's limit, if it has one. At that
// limit NATS would refuse closes too.
func (s *Store) fitAccount(ctx context.Context, replicas int) error {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	account, err := s.js.AccountInfo(ctx)
	if err != nil {
		return unavailable(fmt.Errorf("read the account's limits, for which most of all NATS servers must be up: %w", err))
	}
	limit, isLimited := replicaLimit(account, replicas)
	switch room := limit / 2; {
	case !isLimited || cmp.Or(s.cfg.MaxSize, job.DefaultMaxSize) <= room:
	case s.cfg.MaxSize != 0:
		return fmt.Errorf("the account may store %d bytes on each replica: lower --max-size to %d, or raise its limit in NATS", limit, room)
	default:
		s.cfg.MaxSize = room
		s.cfg.Logger.Info("--max-size is lowered to fit the NATS account", "bytes", room)
	}
	s.cfg.MaxSize = cmp.Or(s.cfg.MaxSize, job.DefaultMaxSize)
	return nil
}

// replicaLimit is what an account may store on each replica. NATS states the limit of a
// tier for each replica, and that of an account without tiers for all replicas together.
func replicaLimit(account *jetstream.AccountInfo, replicas int) (limit int64, isLimited bool) {
	if tier, tiered := account.Tiers[fmt.Sprint("R", replicas)]; tiered {
		return tier.Limits.MaxStore, tier.Limits.MaxStore > 0
	}
	return account.Limits.MaxStore / int64(replicas), account.Limits.MaxStore > 0
}
