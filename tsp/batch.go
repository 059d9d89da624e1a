package tsp

import (
	"context"
	"errors"
	"fmt"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
)

// One message carries this much of a batch, or one call if that is larger.
const (
	batchCalls = 10_000
	batchBytes = 4 << 20
)

// A Result is what became of one item of a batch.
type Result struct {
	ID ID
	// Reply is set by ReplyBatch.
	Reply [][]byte
	// Err is what the call would have returned by itself.
	Err error
}

// SubmitBatch submits jobs in order, thousands to a message and to a disk sync.
// Each succeeds or fails by itself.
func (c *Client) SubmitBatch(ctx context.Context, jobs []Job) []Result {
	return c.batch(ctx, make([]Result, len(jobs)),
		func(i int, d dialect) (call, error) { return jobs[i].call(d) },
		func(r *Result, reply [][]byte) { r.ID, r.Err = submitted(reply) })
}

// ReplyBatch is Reply for many jobs.
func (c *Client) ReplyBatch(ctx context.Context, ids []ID) []Result {
	return c.batchAbout(ctx, proto.Reply, ids)
}

// CloseBatch is Close for many jobs.
func (c *Client) CloseBatch(ctx context.Context, ids []ID) []Result {
	return c.batchAbout(ctx, proto.Close, ids)
}

func (c *Client) batchAbout(ctx context.Context, service string, ids []ID) []Result {
	results := make([]Result, len(ids))
	for i, id := range ids {
		results[i].ID = id
	}
	return c.batch(ctx, results,
		func(i int, _ dialect) (call, error) { return frame.Text(service, ids[i].String()), nil },
		func(r *Result, reply [][]byte) { r.Reply, r.Err = content(service, r.ID, reply) })
}

func (c *Client) batch(ctx context.Context, results []Result, build func(int, dialect) (call, error), read func(*Result, [][]byte)) []Result {
	if len(results) == 0 {
		return results
	}
	d, err := c.detect(ctx)
	calls, open := make([]call, 0, len(results)), make([]*Result, 0, len(results))
	for i := range results {
		var request call
		if results[i].Err = err; err == nil {
			request, results[i].Err = build(i, d)
		}
		if results[i].Err == nil {
			calls, open = append(calls, request), append(open, &results[i])
		}
	}
	replies, err := c.sendAll(ctx, d, calls)
	for i, r := range open {
		if i < len(replies) {
			read(r, replies[i])
		} else {
			r.Err = err
		}
	}
	return results
}

// sendAll returns the replies to the calls that were answered before any error.
func (c *Client) sendAll(ctx context.Context, d dialect, calls []call) (replies [][][]byte, err error) {
	for most := batchCalls; len(replies) < len(calls); {
		rest := calls[len(replies):]
		n, size := 1, packedSize(rest[0])
		for ; d == extended && n < min(len(rest), most) && size+packedSize(rest[n]) <= batchBytes; n++ {
			size += packedSize(rest[n])
		}
		some, err := c.sendOnce(ctx, rest[:n], size)
		if _, rejected := errors.AsType[*RejectedError](err); rejected && n > 1 {
			most = 1 // a broker refuses a whole batch for one call that the key does not allow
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

// sendOnce may return fewer replies than calls; the others were not carried out.
func (c *Client) sendOnce(ctx context.Context, calls []call, size int) ([][][]byte, error) {
	if len(calls) == 1 {
		reply, err := c.send(ctx, calls[0])
		return [][][]byte{reply}, err
	}
	packed := make([]byte, 0, size)
	for _, request := range calls {
		packed = proto.Pack(packed, request)
	}
	reply, err := c.send(ctx, call{[]byte(proto.Batch), packed})
	if err == nil {
		reply, err = content(proto.Batch, ID{}, reply)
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
