package tsp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

// Config configures a Client. Every field is optional.
type Config struct {
	// Brokers lists endpoints that all lead to the same jobs, each as tcp://HOST:PORT,
	// HOST:PORT or ipc://PATH. Calls go to one that is alive. The default is
	// mdp.DefaultEndpoint.
	Brokers []string
	// Version is the version of the Majordomo Protocol to speak. The default is
	// mdp.V01.
	Version mdp.Version
	// Timeout is how long each try of a call waits for its answer. As in
	// mdp.ClientConfig, a busy broker can extend it for a large request. The default is 2.5 seconds.
	Timeout time.Duration
	// Tries is how many times a call is tried before it fails. The default is 3.
	Tries int
	// Curve holds the keys for a broker that speaks CURVE. If it is nil, the connection
	// is not encrypted.
	Curve *curve.Client
	// Transport carries the connections. The default is mdp.TransportGo.
	Transport mdp.Transport
	// NoMultiplex makes the Client speak plain MDP to any broker.
	NoMultiplex bool
	// Logger receives a trace of messages at debug level. The default is
	// slog.Default().
	Logger *slog.Logger
}

// A Client talks to Titanic through a broker. It is safe for concurrent use. When many
// goroutines call at the same time, their calls share messages, so one Client should be
// shared.
type Client struct {
	cfg   Config
	calls *mdp.Client
	// These count the calls to titanic.wait and to titanic.call that are in flight.
	longPolls, heldCalls atomic.Int64
	dialect              dialectCache
	merger               merger
}

// A call is a service's name followed by the frames of a request to it.
type call = [][]byte

// NewClient returns a Client, which the caller must release with Disconnect. It
// connects on the first call, so the server need not be running yet.
func NewClient(cfg Config) (*Client, error) {
	if len(cfg.Brokers) == 0 {
		cfg.Brokers = []string{mdp.DefaultEndpoint}
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, mdp.DefaultTimeout)
	cfg.Tries = cmp.Or(cfg.Tries, 3)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	calls, err := mdp.NewClient(mdp.ClientConfig{
		Brokers: cfg.Brokers, Version: cfg.Version, Timeout: cfg.Timeout, Tries: cfg.Tries, Curve: cfg.Curve, Logger: cfg.Logger,
		Transport: cfg.Transport, NoMultiplex: cfg.NoMultiplex, TryElsewhere: reportsStoreUnavailable,
	})
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, calls: calls}
	c.merger.client = c
	return c, nil
}

// Disconnect releases all connections. Calls that are in flight fail with
// mdp.ErrClosed. The jobs on the server are not affected.
func (c *Client) Disconnect() {
	c.calls.Close()
}

// Submit stores a job, and returns its ID once the server has acknowledged it. With the
// server's default settings, the job is on disk by then.
func (c *Client) Submit(ctx context.Context, service string, request ...[]byte) (ID, error) {
	return c.SubmitJob(ctx, Job{Service: service, Request: request})
}

// SubmitJob is like Submit, for a job with options.
//
// After a *RejectedError the job was not stored. After any other error it may have been
// stored even so. To be sure, set the ID or the Key in the options and submit the job
// again, which makes no second job.
//
// A server that has only the services of RFC 9 takes no options, so a job that has any
// fails with ErrUnsupported. With such a server, a repeated try can make a second job.
func (c *Client) SubmitJob(ctx context.Context, job Job) (ID, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return ID{}, err
	}
	request, err := job.call(d)
	if err != nil {
		return ID{}, err
	}
	var reply [][]byte
	if patience := patienceFor(job.Options.After.Len()); patience > 0 {
		reply, err = c.sendPatiently(ctx, request, patience)
	} else {
		reply, err = c.call(ctx, d, request)
	}
	if err != nil {
		return ID{}, err
	}
	return parseSubmitReply(reply)
}

var submitService = []byte(proto.Submit)

// call returns the call that submits the job to a server of the given dialect.
func (job *Job) call(d dialect) (call, error) {
	err := cmp.Or(CheckTarget(job.Service), job.Options.Check())
	switch {
	case err != nil:
		return nil, &RejectedError{err.Error()}
	case len(job.Request) == 0:
		return nil, &RejectedError{"the job has no body; one empty frame will do"}
	case d == plain && job.Options != Options{}:
		return nil, fmt.Errorf("a job with options cannot be submitted: %w", ErrUnsupported)
	case d == plain:
		return append(frame.Text(proto.Request, job.Service), job.Request...), nil
	}
	chosen := job.Options
	if chosen.ID == (ID{}) {
		chosen.ID = NewID()
	}
	options, err := chosen.MarshalJSON()
	return append(append(make(call, 0, 3+len(job.Request)), submitService, options, []byte(job.Service)), job.Request...), err
}

// Reply returns a job's reply without waiting for it. It fails with ErrPending if the
// job is unfinished, with ErrUnknown if there is no such job, and with a *FailedError
// if the job has failed.
func (c *Client) Reply(ctx context.Context, id ID) ([][]byte, error) {
	return c.callForJob(ctx, proto.Reply, id)
}

// Close removes a job and its reply from the server. An unfinished job is removed too
// and gets no further attempt. A multiplexed worker that is running it is told to stop.
// Any other goes on, and its reply is discarded. Closing an unknown job is not an error.
func (c *Client) Close(ctx context.Context, id ID) error {
	_, err := c.callForJob(ctx, proto.Close, id)
	return err
}

// Retry runs a failed job again. Its count of attempts starts afresh, and its TTL no
// longer applies. A job that has not failed is left as it is.
func (c *Client) Retry(ctx context.Context, id ID) error {
	_, err := c.callExtension(ctx, id, frame.Text(proto.Retry, id.String()))
	return err
}

// callForJob calls a service of RFC 9 whose request is a job's UUID.
func (c *Client) callForJob(ctx context.Context, service string, id ID) ([][]byte, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := c.call(ctx, d, frame.Text(service, id.String()))
	if err != nil {
		return nil, err
	}
	return parseReply(service, id, reply)
}

// callExtension calls a service that RFC 9 does not have.
func (c *Client) callExtension(ctx context.Context, id ID, request call) ([][]byte, error) {
	d, err := c.detect(ctx)
	if err == nil && d == plain {
		err = fmt.Errorf("%s cannot be called: %w", request[0], ErrUnsupported)
	}
	if err != nil {
		return nil, err
	}
	reply, err := c.send(ctx, request)
	if err != nil {
		return nil, err
	}
	return parseReply(string(request[0]), id, reply)
}

// callNewer is callExtension for a service that Titanic's first release does not have.
func (c *Client) callNewer(ctx context.Context, id ID, request call) ([][]byte, error) {
	if err := c.require(ctx, string(request[0])); err != nil {
		return nil, err
	}
	return c.callExtension(ctx, id, request)
}

// call sends a request. Without multiplexing, that is in a batch with those of other goroutines if possible.
func (c *Client) call(ctx context.Context, d dialect, request call) ([][]byte, error) {
	if d == plain || c.calls.Multiplexed() || frame.Size(request) > maxMergedSize {
		return c.send(ctx, request)
	}
	return c.merger.call(ctx, request)
}

// send sends a request in a message of its own.
func (c *Client) send(ctx context.Context, request call) ([][]byte, error) {
	reply, err := c.calls.Call(ctx, string(request[0]), request[1:]...)
	if errors.Is(err, mdp.ErrTimeout) {
		c.dialect.forget() // the server may have been replaced by another kind
	}
	return reply, err
}
