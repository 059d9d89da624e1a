package tsp

import (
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
	plain    dialect = iota + 1 // those of RFC 9
	extended                    // ours too
)

const (
	// A server registers its services one by one, so one that looks plain gets
	// a second look after a moment, and another now and then.
	secondLook = 300 * time.Millisecond
	plainFor   = 10 * time.Second
)

type finding struct {
	dialect dialect
	at      time.Time
}

type dialectCache struct{ atomic.Pointer[finding] }

func (d *dialectCache) forget() { d.Store(nil) }

// detect asks the broker which services there are, unless that is known.
func (c *Client) detect(ctx context.Context) (dialect, error) {
	known := c.dialect.Load()
	if known != nil && (known.dialect == extended || time.Since(known.at) < plainFor) {
		return known.dialect, nil
	}
	seenPlain := known != nil
	for start := time.Now(); ; {
		d, err := c.look(ctx)
		switch {
		case err != nil:
			return 0, err
		case d == extended || d == plain && seenPlain:
			c.dialect.Store(&finding{d, time.Now()})
			return d, nil
		case d != plain && time.Since(start)/time.Duration(c.cfg.Tries) >= c.cfg.Timeout:
			return 0, fmt.Errorf("%w with the broker at %s", ErrNoTitanic, strings.Join(c.cfg.Brokers, " or "))
		}
		seenPlain = d == plain
		if !backoff.Sleep(ctx, secondLook) {
			return 0, ctx.Err()
		}
	}
}

// look returns zero if there is no Titanic at all.
func (c *Client) look(ctx context.Context) (dialect, error) {
	if present, err := c.calls.Present(ctx, proto.Submit); present || err != nil {
		return extended, err
	}
	if present, err := c.calls.Present(ctx, proto.Request); present || err != nil {
		return plain, err
	}
	return 0, nil
}
