package tsp

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/proto"
)

// A dialect is the set of services that a server has.
type dialect int

const (
	plain    dialect = iota + 1 // only the services of RFC 9
	extended                    // Titanic's extensions as well
)

const (
	// probeInterval is the pause between two probes.
	probeInterval = 300 * time.Millisecond
	// plainLifetime is how long a server is taken to be plain before it is probed
	// again.
	plainLifetime = 10 * time.Second
)

// A detection is the dialect that a server was found to have, and when.
type detection struct {
	dialect dialect
	at      time.Time
	// hasCall says whether the server has titanic.call. It is nil until that has been asked.
	hasCall atomic.Pointer[bool]
	// hasInfo means that titanic.info, or a service that came with it, has been found.
	hasInfo atomic.Bool
}

type dialectCache struct{ atomic.Pointer[detection] }

func (d *dialectCache) forget() { d.Store(nil) }

// detect returns the server's dialect. Unless that is cached, it asks the broker which
// services there are, and waits for a Titanic to register if there is none yet.
//
// A server registers its services one by one, so an extended one can look plain for a
// moment. That is why it takes two probes in a row to decide that a server is plain,
// and why that decision expires.
func (c *Client) detect(ctx context.Context) (dialect, error) {
	known := c.dialect.Load()
	if known != nil && (known.dialect == extended || time.Since(known.at) < plainLifetime) {
		return known.dialect, nil
	}
	seenPlain := known != nil
	for start := time.Now(); ; {
		d, err := c.probe(ctx)
		switch {
		case err != nil:
			return 0, err
		case d == extended || d == plain && seenPlain:
			c.dialect.Store(&detection{dialect: d, at: time.Now()})
			return d, nil
		case d != plain && time.Since(start)/time.Duration(c.cfg.Tries) >= c.cfg.Timeout:
			return 0, fmt.Errorf("%w with the broker at %s", ErrNoTitanic, strings.Join(c.cfg.Brokers, " or "))
		}
		seenPlain = d == plain
		if !backoff.Sleep(ctx, probeInterval) {
			return 0, ctx.Err()
		}
	}
}

// require fails with ErrUnsupported if the server lacks one of the services that came together with
// titanic.info. Beside a broker, a call would only time out. As in detect, it takes two probes to decide so.
func (c *Client) require(ctx context.Context, service string) error {
	for probes := 1; ; probes++ {
		if _, err := c.detect(ctx); err != nil {
			return err
		}
		known := cmp.Or(c.dialect.Load(), &detection{})
		if known.hasInfo.Load() {
			return nil
		}
		switch present, err := c.calls.Present(ctx, service); {
		case err != nil:
			return err
		case present:
			known.hasInfo.Store(true)
			return nil
		case probes == 2:
			return fmt.Errorf("%s cannot be called: %w", service, tooOldError{})
		}
		c.dialect.forget() // the server may have gone
		if !backoff.Sleep(ctx, probeInterval) {
			return ctx.Err()
		}
	}
}

// probe asks the broker once. It returns zero if no Titanic is registered.
func (c *Client) probe(ctx context.Context) (dialect, error) {
	if present, err := c.calls.Present(ctx, proto.Submit); present || err != nil {
		return extended, err
	}
	if present, err := c.calls.Present(ctx, proto.Request); present || err != nil {
		return plain, err
	}
	return 0, nil
}
