package server

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/choose"
	"github.com/titanicmq/titanic/mdp"
)

// dialTime is how long the server tries to connect to a broker before it says so and starts afresh.
const dialTime = 3 * time.Second

func (o *outside) dialer() (transport.Dialer, error) {
	var keys *transport.ClientKeys
	if c := o.cfg.BrokerCurve; c != nil {
		keys = &transport.ClientKeys{Public: c.Own.Public, Secret: *c.Own.Secret, Server: c.Server}
	}
	carrier, err := choose.Transport(o.cfg.Transport, keys != nil)
	if err != nil {
		return nil, err
	}
	return carrier.NewDialer(keys)
}

// keepConnected offers one broker to multiplex, again after each loss of it, until ctx ends.
// From when the broker does not accept until one does, the services are plain workers there.
func (o *outside) keepConnected(ctx context.Context, dialer transport.Dialer, broker string) error {
	plain, ctx := errgroup.WithContext(ctx)
	var stopPlain context.CancelFunc // nil unless the plain workers are running
	startPlain := func(bool) {
		if stopPlain == nil {
			var running context.Context
			running, stopPlain = context.WithCancel(ctx)
			o.setPlain(broker, true)
			plain.Go(func() error { return o.plain.serve(running, broker) })
		}
	}
	if o.cfg.NoMultiplex {
		startPlain(true)
		return plain.Wait()
	}
	pauses := backoff.Policy{First: 50 * time.Millisecond, Cap: 5 * time.Second}
	for failures, warned := 1, false; ctx.Err() == nil; failures++ {
		link, err := multiplex.Offer{
			Dialer: dialer, Broker: transport.Endpoint(broker), Logger: o.cfg.Logger, Version02: o.cfg.Version == mdp.V02,
			ConnectBy: time.Now().Add(dialTime), OnPlain: startPlain,
		}.Make(ctx)
		if err == nil {
			if stopPlain != nil {
				stopPlain()
				stopPlain = nil
				o.setPlain(broker, false)
			}
			c := newBrokerConn(o, link, broker, warned)
			if err = c.serve(ctx); c.hasServed {
				failures, warned = 1, false
			}
		}
		if stopPlain != nil { // those workers say it themselves
			failures = 1
		} else if ctx.Err() == nil && !warned {
			warned = true
			o.cfg.Logger.Warn("reconnecting", "broker", broker, "cause", describeLoss(err))
		}
		if waited := errors.Is(err, transport.ErrNoAnswer) || errors.Is(err, multiplex.ErrSilent); !waited {
			backoff.Sleep(ctx, pauses.Delay(failures))
		}
	}
	return plain.Wait()
}

func describeLoss(err error) error {
	if errors.Is(err, transport.ErrNoAnswer) {
		return mdp.ErrNoBroker
	}
	return err
}
