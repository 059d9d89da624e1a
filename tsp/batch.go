package tsp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/buffers"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// These limit one message of a batch. A single call that is larger than maxBatchBytes
// is sent by itself.
const (
	maxBatchCalls = 10_000
	maxBatchBytes = 4 << 20
	// maxGraphCalls is for jobs with dependencies, each of which holds up the server several times as long.
	maxGraphCalls = 1000
)

// A Result is the answer for one item of a batch. The batch methods return one for each
// item, in the order of the items.
type Result struct {
	ID ID
	// Reply is the job's reply. Only ReplyBatch sets it.
	Reply [][]byte
	// Err is the error that the call would have returned had it been made by itself.
	Err error
}

// SubmitBatch submits jobs in order. It is much faster than submitting them one by one,
// because thousands share one message and one disk sync. A batch is not a transaction:
// each job is stored or refused by itself.
//
// A job can depend on any other of the batch that has an ID in its Options, also on a later
// one, which is then submitted first.
func (c *Client) SubmitBatch(ctx context.Context, jobs []Job) []Result {
	dependencies := 0
	for i := range jobs {
		dependencies += jobs[i].Options.After.Len()
	}
	read := func(r *Result, reply [][]byte) { r.ID, r.Err = parseSubmitReply(reply) }
	results := make([]Result, len(jobs))
	if dependencies == 0 {
		return c.batch(ctx, results, 0, func(i int, d dialect) (call, error) { return jobs[i].call(d) }, read)
	}
	order := dependenciesFirst(jobs)
	build := func(i int, d dialect) (call, error) { return jobs[order[i]].call(d) }
	for i, result := range c.batch(ctx, make([]Result, len(jobs)), patienceFor(dependencies), build, read) {
		results[order[i]] = result
	}
	return results
}

// ReplyBatch is Reply for many jobs.
func (c *Client) ReplyBatch(ctx context.Context, ids []ID) []Result {
	return c.batchForJobs(ctx, proto.Reply, ids)
}

// CloseBatch is Close for many jobs.
func (c *Client) CloseBatch(ctx context.Context, ids []ID) []Result {
	return c.batchForJobs(ctx, proto.Close, ids)
}

func (c *Client) batchForJobs(ctx context.Context, service string, ids []ID) []Result {
	results := make([]Result, len(ids))
	for i, id := range ids {
		results[i].ID = id
	}
	return c.batch(ctx, results, 0,
		func(i int, _ dialect) (call, error) { return frame.Text(service, ids[i].String()), nil },
		func(r *Result, reply [][]byte) { r.Reply, r.Err = parseReply(service, r.ID, reply) })
}

// batch fills in the results. For each item it makes a call with build, and passes the
// server's reply to read.
func (c *Client) batch(ctx context.Context, results []Result, patience time.Duration, build func(int, dialect) (call, error), read func(*Result, [][]byte)) []Result {
	if len(results) == 0 {
		return results
	}
	d, err := c.detect(ctx)
	calls := make([]call, 0, len(results))
	sent := make([]*Result, 0, len(results))
	for i := range results {
		if err != nil {
			results[i].Err = err
			continue
		}
		request, err := build(i, d)
		if err != nil {
			results[i].Err = err
			continue
		}
		calls = append(calls, request)
		sent = append(sent, &results[i])
	}
	replies, err := c.sendAll(ctx, d, calls, patience)
	for i, r := range sent {
		if i < len(replies) {
			read(r, replies[i])
		} else {
			r.Err = err
		}
	}
	return results
}

// sendAll sends the calls in as few messages as it can. After an error, it returns the
// replies to the calls that were answered before it.
func (c *Client) sendAll(ctx context.Context, d dialect, calls []call, patience time.Duration) (replies [][][]byte, err error) {
	limit := maxBatchCalls
	if patience > 0 {
		limit = maxGraphCalls
	}
	for len(replies) < len(calls) {
		rest := calls[len(replies):]
		n, size := 1, packedSize(rest[0])
		for ; d == extended && n < min(len(rest), limit) && size+packedSize(rest[n]) <= maxBatchBytes; n++ {
			size += packedSize(rest[n])
		}
		some, err := c.sendOnce(ctx, rest[:n], size, patience)
		if _, rejected := errors.AsType[*RejectedError](err); rejected && n > 1 {
			// A broker refuses a whole batch if the client's CURVE key does not allow one
			// of its calls. Sent one by one, the other calls succeed.
			limit = 1
			continue
		}
		if err != nil {
			return replies, err
		}
		replies = append(replies, some...)
	}
	return replies, nil
}

func packedSize(c call) int { return 4 + 4*len(c) + frame.Size(c) }

// sendOnce sends the calls in one message. It may return fewer replies than there are
// calls, and then the server has not carried out the remaining ones.
func (c *Client) sendOnce(ctx context.Context, calls []call, size int, patience time.Duration) ([][][]byte, error) {
	if len(calls) == 1 {
		reply, err := c.sendPatiently(ctx, calls[0], patience)
		return [][][]byte{reply}, err
	}
	packed := slices.Grow(buffers.Get(), size)
	defer buffers.Put(packed) // sending copies it
	for _, request := range calls {
		packed = proto.Pack(packed, request)
	}
	reply, err := c.sendPatiently(ctx, call{[]byte(proto.Batch), packed}, patience)
	if err == nil {
		reply, err = parseReply(proto.Batch, ID{}, reply)
	}
	if err != nil {
		return nil, err
	}
	if len(reply) != 1 {
		return nil, errors.New("the server's reply to a batch is not one packed frame")
	}
	replies, err := proto.Unpack(reply[0])
	if err == nil && (len(replies) == 0 || len(replies) > len(calls)) {
		err = fmt.Errorf("the server sent %d replies to %d calls", len(replies), len(calls))
	}
	return replies, err
}
