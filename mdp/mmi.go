package mdp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
)

const (
	mmiService = "mmi.service"
	// firstAnswers is how long a new Client gives all its brokers to answer a
	// ping, before it makes do with those that have.
	firstAnswers = 500 * time.Millisecond
)

// Live lists the brokers that answer pings. A lone broker is always listed.
func (c *Client) Live() []string { return names(c.brokers.live()) }

// allLive gives the brokers of a new Client time for their first answers.
func (c *Client) allLive(ctx context.Context) ([]*pool, error) {
	return c.brokers.await(ctx, len(c.brokers.pools), firstAnswers-time.Since(c.brokers.began))
}

// Present asks whether any broker has a worker for the service.
func (c *Client) Present(ctx context.Context, service string) (bool, error) {
	k := &call{service: mmiService, body: frame.Text(service)}
	present, err := isPresent(c.call(ctx, k))
	if present {
		c.brokers.prefer(service, k.served)
	}
	if present || err != nil || len(c.brokers.pools) == 1 {
		return present, err
	}
	brokers, err := c.Locate(ctx, service)
	return len(brokers) > 0, err
}

// Locate lists the live brokers that have a worker for the service. It fails
// only if none answers.
func (c *Client) Locate(ctx context.Context, service string) ([]string, error) {
	live, err := c.allLive(ctx)
	if err == nil && len(live) == 0 {
		live, err = c.brokers.await(ctx, 1, c.cfg.Timeout)
	}
	if err != nil {
		return nil, err
	}
	present, errs := make([]bool, len(live)), make([]error, len(live))
	var asking sync.WaitGroup
	for i, p := range live {
		asking.Go(func() {
			present[i], errs[i] = isPresent(c.call(ctx, &call{service: mmiService, body: frame.Text(service), only: p, final: true}))
		})
	}
	asking.Wait()
	if len(live) == 0 {
		return nil, ErrNoBroker
	} else if !slices.Contains(errs, nil) {
		return nil, errors.Join(errs...)
	}
	var found []*pool
	for i, p := range live {
		if present[i] {
			found = append(found, p)
			c.brokers.prefer(service, found[0])
		}
	}
	return names(found), nil
}

func isPresent(reply [][]byte, err error) (bool, error) {
	if err != nil {
		return false, err
	}
	if status := string(reply[0]); status != "200" && status != "404" {
		return false, fmt.Errorf("the broker answered mmi.service with %.40q", status)
	}
	return string(reply[0]) == "200", nil
}
