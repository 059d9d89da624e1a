package tsp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/mdp"
)

// Config configures a Client. Every field is optional.
type Config struct {
	// Brokers are endpoints of the same Titanic: tcp://HOST:PORT, HOST:PORT or
	// ipc://PATH. Calls go to one that is alive. Default: mdp.DefaultEndpoint.
	Brokers []string
	// Version is that of MDP. Default: mdp.V01.
	Version mdp.Version
	// Timeout bounds each try of a call. Default: 2.5 seconds.
	Timeout time.Duration
	// Tries is how often a call is tried before it fails. Default: 3.
	Tries int
	// Curve, if set, has the keys for a broker that speaks CURVE.
	Curve *curve.Client
	// Logger gets a trace of messages, at debug level. Default: slog.Default().
	Logger *slog.Logger
}

// A Client talks to Titanic through a broker. It is safe for concurrent use,
// and merges calls that are made at the same time into batches.
type Client struct {
	cfg     Config
	calls   *mdp.Client
	waits   *mdp.Client   // apart from calls, so that waiting holds nothing up
	waiting chan struct{} // one token for each call in waits
	dialect dialectCache
	merger  merger
}

// A call is a service's name followed by the frames of a request to it.
type call = [][]byte

// NewClient returns a Client, which the caller must Disconnect. It connects on
// demand, so the server need not be up yet.
func NewClient(cfg Config) (*Client, error) {
	if len(cfg.Brokers) == 0 {
		cfg.Brokers = []string{mdp.DefaultEndpoint}
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, mdp.DefaultTimeout)
	cfg.Tries = cmp.Or(cfg.Tries, 3)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	link := mdp.ClientConfig{Brokers: cfg.Brokers, Version: cfg.Version, Timeout: cfg.Timeout, Tries: cfg.Tries, Curve: cfg.Curve, Logger: cfg.Logger}
	link.TryElsewhere = storeIsAway
	calls, err := mdp.NewClient(link)
	if err != nil {
		return nil, err
	}
	link.Timeout, link.Tries, link.MaxCalls = cfg.Timeout+holdTime, 1, maxHeld
	waits, err := mdp.NewClient(link)
	if err != nil {
		calls.Close()
		return nil, err
	}
	c := &Client{cfg: cfg, calls: calls, waits: waits, waiting: make(chan struct{}, maxHeld)}
	c.merger.client = c
	return c, nil
}

// Disconnect ends the calls in flight with mdp.ErrClosed and releases all
// connections. It closes no job.
func (c *Client) Disconnect() {
	c.calls.Close()
	c.waits.Close()
}

// Submit stores a job and returns its ID once that is on disk.
func (c *Client) Submit(ctx context.Context, service string, request ...[]byte) (ID, error) {
	return c.SubmitJob(ctx, Job{Service: service, Request: request})
}

// SubmitJob is Submit with options. After an error other than a *RejectedError
// the job may exist all the same; submit again with the same ID or Key to be sure.
//
// A server with only the services of RFC 9 takes no options, and there a retry
// can make a second job.
func (c *Client) SubmitJob(ctx context.Context, job Job) (ID, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return ID{}, err
	}
	request, err := job.call(d)
	if err != nil {
		return ID{}, err
	}
	reply, err := c.call(ctx, d, request)
	if err != nil {
		return ID{}, err
	}
	return submitted(reply)
}

var submitService = []byte(proto.Submit)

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

func submitted(reply [][]byte) (ID, error) {
	frames, err := content(proto.Submit, ID{}, reply)
	if err != nil {
		return ID{}, err
	}
	if len(frames) == 0 {
		return ID{}, errors.New("the server accepted the job but sent no UUID")
	}
	return ParseID(string(frames[0]))
}

// Reply returns a job's reply. It fails with ErrPending, ErrUnknown or a
// *FailedError if there is none.
func (c *Client) Reply(ctx context.Context, id ID) ([][]byte, error) {
	return c.about(ctx, proto.Reply, id)
}

// Close removes a job and its reply, and cancels the job if it is pending. It
// succeeds for an unknown job.
func (c *Client) Close(ctx context.Context, id ID) error {
	_, err := c.about(ctx, proto.Close, id)
	return err
}

// Retry runs a failed job again, with all its attempts and no TTL. It leaves
// any other job alone.
func (c *Client) Retry(ctx context.Context, id ID) error {
	_, err := c.callExtension(ctx, id, frame.Text(proto.Retry, id.String()))
	return err
}

// Call submits a job, waits for its reply and closes it. If ctx ends first the
// job is cancelled. A job that fails is left for an operator.
func (c *Client) Call(ctx context.Context, service string, request ...[]byte) ([][]byte, error) {
	id, err := c.Submit(ctx, service, request...)
	if err != nil {
		return nil, err
	}
	reply, err := c.Wait(ctx, id)
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.cfg.Timeout*time.Duration(len(c.cfg.Brokers)))
	defer cancel()
	if err := c.Close(closing, id); err != nil {
		c.cfg.Logger.Warn("a job could not be closed", "job", id.String(), "error", err)
	}
	return reply, err
}

func (c *Client) about(ctx context.Context, service string, id ID) ([][]byte, error) {
	d, err := c.detect(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := c.call(ctx, d, frame.Text(service, id.String()))
	if err != nil {
		return nil, err
	}
	return content(service, id, reply)
}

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
	return content(string(request[0]), id, reply)
}

func (c *Client) call(ctx context.Context, d dialect, request call) ([][]byte, error) {
	if d == plain || frame.Size(request) > maxMerged {
		return c.send(ctx, request)
	}
	return c.merger.call(ctx, request)
}

func (c *Client) send(ctx context.Context, request call) ([][]byte, error) {
	reply, err := c.calls.Call(ctx, string(request[0]), request[1:]...)
	if errors.Is(err, mdp.ErrTimeout) {
		c.dialect.forget() // the server may have been replaced by another kind
	}
	return reply, err
}
