package main

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// A resp speaks Redis's protocol.
type resp struct{ *wire }

func (r resp) send(words ...string) {
	line := func(kind byte, n int) {
		r.out = append(strconv.AppendInt(append(r.out, kind), int64(n), 10), "\r\n"...)
	}
	line('*', len(words))
	for _, word := range words {
		line('$', len(word))
		r.out = append(append(r.out, word...), "\r\n"...)
	}
}

// receive returns a string, or nothing for a number.
func (r resp) receive() []byte {
	if !r.flush() {
		return nil
	}
	line, err := r.in.ReadSlice('\n')
	r.fail(err)
	if err != nil || line[0] == ':' {
		return nil
	}
	size, err := strconv.Atoi(string(line[1 : len(line)-2]))
	if err != nil || line[0] != '$' || size < 0 {
		r.fail(fmt.Errorf("unexpected answer %q", line))
		return nil
	}
	text := make([]byte, size+2)
	_, err = io.ReadFull(r.in, text)
	r.fail(err)
	return text[:size]
}

// driveThinRedis sends the commands of driveRedis.
func driveThinRedis(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	if err := s.startRedis(); err != nil {
		return nil, err
	}
	for i := 0; w.whole && i < workers; i++ {
		r := resp{s.wire(ctx)}
		go work(ctx, func() error {
			r.send("BLMOVE", "jobs", "active", "RIGHT", "LEFT", "0")
			if job := string(r.receive()); r.err == nil {
				r.send("LPUSH", job[:addressSize], job[addressSize:])
				r.send("LREM", "active", "1", job)
				_, _ = r.receive(), r.receive()
			}
			return r.err
		})
	}
	return func(n int) (load.Step, error) {
		r, body := resp{s.wire(ctx)}, string(load.Body(w.size))
		if !w.whole {
			return r.pipeline(w.batch, func() { r.send("LPUSH", "jobs", body) }, func() { r.receive() }), r.err
		}
		replies := address(n)
		return cycler(n, w.size, func(_ context.Context, job []byte) ([]byte, error) {
			r.send("LPUSH", "jobs", string(job))
			r.receive()
			r.send("BLMOVE", replies, replies, "RIGHT", "LEFT", "0")
			echo := r.receive()
			r.send("DEL", replies)
			r.receive()
			return echo, r.err
		}), r.err
	}, nil
}
